"""The arrival models of `traffic.py` as pure functions.

A model's code depends on its name alone. Its numbers travel in a table of arrays, so one
compilation serves every load, pattern and burst length.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from qpsjax.model.alias import alias_table, draw_outputs
from qpsjax.model.batching import once, take
from qpsjax.model.packets import Arrivals
from qpsjax.model.randomness import bits, chance
from qpsjax.model.traffic import Traffic

Table = dict[str, Any]


class ArrivalModel(NamedTuple):
    tabulate: Callable[[Traffic], Table]
    init: Callable[[Table, Array], Any]  # (table, key) -> a state drawn from the steady state
    step: Callable[[Table, Any, Array], tuple[Any, Arrivals]]  # (table, state, key)
    one_per_input: bool = False


def _threshold(probability: np.ndarray | float) -> np.ndarray:
    return np.round(np.clip(probability, 0, 1) * 2.0**31).astype(np.uint32)


def _stateless(table: Table, key: Array) -> None:
    return None


def _input_table(traffic: Traffic) -> Table:
    return {"rate": _threshold(traffic.input_rates), "alias": alias_table(traffic.destinations)}


def _draw_packets(table: Table, key: Array) -> Array:
    coin, pick = bits(key, (2, len(table["rate"])))
    return once(jnp.where(chance(coin, table["rate"]), draw_outputs(table["alias"], pick), -1))


def _bernoulli_step(table: Table, state: None, key: Array) -> tuple[None, Arrivals]:
    return None, Arrivals(_draw_packets(table, key))


def _onoff(spread: bool) -> ArrivalModel:
    """The state is the last slot's packet at each input; bursts are memoryless."""

    def tabulate(traffic: Traffic) -> Table:
        same, restart, start = traffic.onoff_steps()
        return _input_table(traffic) | {
            "same_burst": _threshold(same),
            "on_after_on": _threshold(same + restart),
            "on_after_off": _threshold(start),
        }

    def step(table: Table, last: Array, key: Array) -> tuple[Array, Arrivals]:
        coin, pick = bits(key, (2, len(last)))
        was_on = last >= 0
        on = chance(coin, jnp.where(was_on, table["on_after_on"], table["on_after_off"]))
        outputs = jnp.where(on, draw_outputs(table["alias"], pick), -1)
        if not spread:
            outputs = jnp.where(was_on & chance(coin, table["same_burst"]), last, outputs)
        outputs = once(outputs)
        return outputs, Arrivals(outputs)

    return ArrivalModel(tabulate, _draw_packets, step, one_per_input=True)


def _voq_table(traffic: Traffic) -> Table:
    return {"rate": _threshold(traffic.rates)}


def _draw_voqs(table: Table, key: Array) -> Array:
    return chance(bits(key, table["rate"].shape), table["rate"])


def _independent_step(table: Table, state: None, key: Array) -> tuple[None, Arrivals]:
    return None, Arrivals(matrix=_draw_voqs(table, key).astype(jnp.int32))


def _two_state_table(traffic: Traffic) -> Table:
    stop, start = traffic.two_state_steps()
    return _voq_table(traffic) | {"stay": _threshold(1 - stop), "start": _threshold(start)}


def _two_state_step(table: Table, on: Array, key: Array) -> tuple[Array, Arrivals]:
    on = chance(bits(key, on.shape), jnp.where(on, table["stay"], table["start"]))
    return on, Arrivals(matrix=on.astype(jnp.int32))


def _chain_table(traffic: Traffic) -> Table:
    chain = traffic.chain
    assert chain is not None
    return {
        "stationary": _threshold(chain.stationary.cumsum()[:-1]),
        "transition": _threshold(chain.transition.cumsum(axis=1)[:, :-1].T),
        "keep": _threshold(traffic.keep),
        # Row k says which states bring more than k packets.
        "brings": chain.packets > np.arange(chain.packets.max())[:, None],
    }


def _count_passed(words: Array, thresholds: Any) -> Array:
    """Inverts a distribution function given by its thresholds."""
    return sum((~chance(words, step) for step in thresholds), jnp.zeros(words.shape, jnp.int32))


def _chain_init(table: Table, key: Array) -> Array:
    return _count_passed(bits(key, table["keep"].shape), table["stationary"])


def _chain_step(table: Table, state: Array, key: Array) -> tuple[Array, Arrivals]:
    words = bits(key, (1 + len(table["brings"]), *state.shape))
    state = _count_passed(words[0], [take(row, state) for row in table["transition"]])
    kept = table["brings"][:, state] & chance(words[1:], table["keep"])
    return state, Arrivals(matrix=kept.sum(axis=0, dtype=jnp.int32))


_MODELS = {
    "bernoulli": ArrivalModel(_input_table, _stateless, _bernoulli_step, one_per_input=True),
    "independent": ArrivalModel(_voq_table, _stateless, _independent_step),
    "onoff": _onoff(spread=False),
    "onoff_spread": _onoff(spread=True),
    "markov": ArrivalModel(_two_state_table, _draw_voqs, _two_state_step),
}
_USER_CHAIN = ArrivalModel(_chain_table, _chain_init, _chain_step)


def arrival_model(traffic: Traffic) -> ArrivalModel:
    return _MODELS[traffic.arrivals] if traffic.chain is None else _USER_CHAIN
