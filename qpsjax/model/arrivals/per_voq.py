"""Models with a source at each VOQ, at a cost that follows the packets rather than the VOQs.

A coin of chance p is the event that a Poisson count of mean -ln(1 - p) is not 0. So an input tosses
all its coins by drawing one Poisson count, and then that many outputs from an alias table.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from qpsjax.lowering.hints import repeat_while
from qpsjax.model.alias import alias_table, chances_of, draw_outputs
from qpsjax.model.arrivals import base, user_chain
from qpsjax.model.arrivals.base import CERTAIN, ArrivalModel, Expected, Generated, Rounding, Table
from qpsjax.model.packets import add_to_outputs, at_voqs, listed
from qpsjax.model.randomness import bits, chance
from qpsjax.model.traffic import Traffic

# Sources that can be on at one input. More are with a chance below 1/17! = 3e-15, which is far less
# than the rounding of every probability to 2^-31.
MAX_ACTIVE = 16
# Enough for two coins of chance 1 at an input, which is the most that a load of 1 allows.
MAX_DRAWS = 96


def _coins(chances: np.ndarray) -> tuple[Table, np.ndarray]:
    """The table for `_toss`, and the chances that it really has."""
    means = -np.log1p(-np.minimum(chances, 1 - 0.25 / CERTAIN))
    totals = means.sum(axis=1)
    shares = np.where(totals[:, None] > 0, means, 1.0)
    steps = np.vstack([np.exp(-totals), totals / np.arange(1, MAX_DRAWS)[:, None]])
    at_most = base.threshold(steps.cumprod(axis=0).cumsum(axis=0))
    at_most[-1] = CERTAIN
    table = {"at_most": at_most, "alias": alias_table(shares / shares.sum(axis=1, keepdims=True))}
    missed, never = 1 - chances_of(table["alias"]), np.zeros_like(chances)
    counts = np.diff(at_most / CERTAIN, axis=0, prepend=0)
    for weights in counts[np.flatnonzero(counts.any(axis=1)).max() :: -1]:  # Horner's rule
        never = never * missed + weights[:, None]
    return table, 1 - never


def _no_rows(table: Table) -> Array:
    ports = len(table["alias"])
    return jnp.full((min(ports, MAX_ACTIVE), ports), -1, jnp.int32)


def _toss(table: Table, key: Array, rows: Array, barred: Array | None = None) -> Array:
    """Adds to each input's column of `rows` the outputs whose coins come up, unless `barred`."""
    height, ports = rows.shape
    count, numbers = bits(key, (ports,)), jnp.arange(height, dtype=jnp.int32)[:, None]

    def drawing(turn: Array) -> Array:
        return ~chance(count, lax.dynamic_index_in_dim(table["at_most"], turn, keepdims=False))

    def draw(now: tuple[Array, Array]) -> tuple[Array, Array]:
        turn, rows = now
        picked = draw_outputs(table["alias"], bits(key, (ports,), block=1 + turn))
        known = rows == picked if barred is None else (rows == picked) | (barred == picked)
        # The first free row, or -1 for an output that is there already.
        place = jnp.where(known, -1, jnp.where(rows < 0, numbers, height)).min(axis=0)
        place = jnp.where(drawing(turn), place, -1)
        return turn + 1, jnp.maximum(rows, jnp.where(numbers == place, picked, -1))

    def unfinished(now: tuple[Array, Array]) -> Array:
        return drawing(now[0]).any()

    return repeat_while(unfinished, draw, (jnp.int32(0), rows))[1]


def _independent_table(traffic: Traffic) -> Table:
    table, chances = _coins(traffic.rates)
    return table | base.mean_table(chances)


def _independent_step(table: Table, state: None, key: Array, slot: Array) -> Generated:
    def expected(rounded: Rounding) -> Expected:
        return Expected(*(rounded(table[name]) for name in Expected._fields[:4]))

    return Generated(None, listed(_toss(table, key, _no_rows(table))), expected)


def _two_state_table(traffic: Traffic) -> Table:
    stop, start = traffic.two_state_steps()
    table, chances = _coins(start)
    halves = base.mean_table(chances / 2)  # as a sum of these may reach 2
    return table | {
        "steady": _coins(traffic.rates)[0],
        "stay": base.threshold(1 - stop),
        "start": base.threshold(chances).reshape(-1),
        "half_starts": (halves["by_input"], halves["by_output"]),
    }


def _two_state_init(table: Table, key: Array) -> Array:
    return _toss(table["steady"], key, _no_rows(table))


def _two_state_step(table: Table, before: Array, key: Array, slot: Array) -> Generated:
    """The state lists the VOQs that are ON, in a column per input."""
    last, ports = listed(before), before.shape[1]

    def stay(now: tuple[Array, Array], outputs: Array) -> tuple[Array, Array]:
        turn, rows = now
        stays = chance(bits(key, (ports,), block=1 + MAX_DRAWS + turn), table["stay"])
        return turn + 1, lax.dynamic_update_index_in_dim(
            rows, jnp.where(stays, outputs, -1), turn, 0
        )

    rows = _toss(table, key, last.fold(stay, (jnp.int32(0), _no_rows(table)))[1], barred=before)

    def expected(rounded: Rounding) -> Expected:
        def correct(now: Expected, outputs: Array) -> Expected:
            start = at_voqs(table["start"], outputs)
            more = jnp.where(outputs >= 0, rounded(table["stay"]) - rounded(start), 0)
            return Expected(now.by_input + more, add_to_outputs(now.by_output, outputs, more))

        return last.fold(correct, Expected(*(2 * rounded(half) for half in table["half_starts"])))

    return Generated(rows, listed(rows), expected)


def independent(traffic: Traffic) -> ArrivalModel:
    """A packet at each VOQ with the same chance in every slot."""
    return ArrivalModel(_independent_table, base.no_state, _independent_step)


def markov(traffic: Traffic) -> ArrivalModel:
    """A Markov chain at each VOQ: the user's, or one that is ON or OFF."""
    if traffic.chain is not None:
        return user_chain.MODEL
    return ArrivalModel(_two_state_table, _two_state_init, _two_state_step, last=listed)
