"""Models in which each input gets at most one packet a slot: Bernoulli and ON-OFF."""

import functools

import jax.numpy as jnp
from jax import Array

from qpsjax.model.alias import alias_table, chances_of, draw_outputs
from qpsjax.model.arrivals import base
from qpsjax.model.arrivals.base import ArrivalModel, Expected, Generated, Rounding, Table, threshold
from qpsjax.model.packets import Arrivals, add_to_outputs
from qpsjax.model.randomness import bits, chance
from qpsjax.model.traffic import Traffic


def _input_table(traffic: Traffic) -> Table:
    return {"rate": threshold(traffic.input_rates), "alias": alias_table(traffic.destinations)}


def _draw_packets(table: Table, key: Array) -> Array:
    coin, pick = bits(key, (2, len(table["rate"])))
    return jnp.where(chance(coin, table["rate"]), draw_outputs(table["alias"], pick), -1)


def _bernoulli_table(traffic: Traffic) -> Table:
    table = _input_table(traffic)
    rates = table["rate"][:, None] / base.CERTAIN * chances_of(table["alias"])
    return table | base.mean_table(rates)


def _bernoulli_step(table: Table, state: None, key: Array, slot: Array) -> Generated:
    def expected(rounded: Rounding) -> Expected:
        return Expected(
            *(rounded(table[name]) for name in ("rate", "by_output", "pairs_by_output"))
        )

    return Generated(None, Arrivals(_draw_packets(table, key)), expected)


@functools.cache  # the same functions each time, so that all loads share a program
def _onoff(spread: bool) -> ArrivalModel:
    """The state is the last slot's packet at each input; bursts are memoryless."""

    def tabulate(traffic: Traffic) -> Table:
        same, restart, start = traffic.onoff_steps()
        return _bernoulli_table(traffic) | {
            "same_burst": threshold(same),
            "on_after_on": threshold(same + restart),
            "on_after_off": threshold(start),
        }

    def step(table: Table, last: Array, key: Array, slot: Array) -> Generated:
        coin, pick = bits(key, (2, len(last)))
        was_on, picked = last >= 0, draw_outputs(table["alias"], pick)
        on = jnp.where(was_on, table["on_after_on"], table["on_after_off"])
        same = jnp.where(was_on & (not spread), table["same_burst"], 0)
        outputs = jnp.where(chance(coin, same), last, jnp.where(chance(coin, on), picked, -1))

        def expected(rounded: Rounding) -> Expected:
            # The coin's mean, given the output picked: averaging over that too would cost N^2.
            by_output = add_to_outputs(jnp.zeros_like(last), picked, rounded(on - same))
            if not spread:
                return Expected(rounded(on), add_to_outputs(by_output, last, rounded(same)))
            picks = add_to_outputs(-rounded(table["by_output"]), picked, rounded(table["rate"]))
            return Expected(rounded(on), by_output, destination_innovation=picks)

        return Generated(outputs, Arrivals(outputs), expected)

    return ArrivalModel(tabulate, _draw_packets, step, one_per_input=True, last=Arrivals)


def bernoulli(traffic: Traffic) -> ArrivalModel:
    """A packet at each input with the same chance in every slot."""
    return ArrivalModel(_bernoulli_table, base.no_state, _bernoulli_step, one_per_input=True)


def onoff(traffic: Traffic) -> ArrivalModel:
    """Bursts whose packets all go to one output."""
    return _onoff(spread=False)


def spread(traffic: Traffic) -> ArrivalModel:
    """Bursts whose packets each draw their output."""
    return _onoff(spread=True)
