"""Exact sums over the messages that finish, by class of size, and over those that start."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from qpsjax.engine import wide
from qpsjax.engine.wide import WideSum
from qpsjax.lowering.hints import only_if
from qpsjax.model.fifo import at_cells, written
from qpsjax.model.matchings import all_ports
from qpsjax.model.messages import Batch, Finished, Fold
from qpsjax.model.packets import IN_RANGE
from qpsjax.model.switch import Switch

FRACTION_BITS = 20  # of a slowdown
# A slowdown's bin is the top of its float, rounded up: 32 for each doubling, from 1 to 2^31.
_DROPPED_BITS, _ONE = 18, int(np.float32(1).view(np.int32))
_BINS = 31 * 32 + 1
_SUMS = 3  # completion times, and the whole parts and the fractions of slowdowns
_MEASURES = 3


class CompletionTally(NamedTuple):
    sums: WideSum  # by sum, class and input
    histogram: Array  # by class and bin
    started: WideSum  # by row of `measures`, and input


def classes_in(switch: Switch) -> int:
    return switch.arrivals.messages.classes if switch.arrivals.messages else 0


def measures(sizes: Any, classes: int) -> list[Any]:
    """Of messages, with 0 for none: their packets, their count, and about the squares of sizes."""
    rough = sizes >> max(classes - 16, 0)
    return [sizes, 1 * (sizes > 0), rough * rough]


def empty(switch: Switch) -> CompletionTally:
    classes = classes_in(switch)
    sums = WideSum.zeros(_SUMS * classes * switch.ports)
    return CompletionTally(
        sums, jnp.zeros(classes * _BINS, jnp.int32), WideSum.zeros(_MEASURES * switch.ports)
    )


def _ratio(times: Array, sizes: Array) -> tuple[Array, Array]:
    """Long division, ten bits at a time."""
    whole = lax.div(times, sizes)
    rest, fraction = times - whole * sizes, 0 * whole
    for _ in range(FRACTION_BITS // 10):
        digit = lax.div(rest << 10, sizes)
        rest, fraction = (rest << 10) - digit * sizes, fraction << 10 | digit
    return whole, fraction


def _with(tally: CompletionTally, finished: Finished) -> CompletionTally:
    sizes, ports = jnp.maximum(finished.sizes, 1), len(finished.sizes)
    classes, count = 32 - lax.clz(sizes - 1), len(tally.histogram) // _BINS
    whole, fraction = _ratio(finished.completions, sizes)
    cells = ((all_ports(_SUMS)[:, None] * count + classes) * ports + all_ports(ports)).ravel()
    sums = at_cells(tally.sums, cells).plus(
        jnp.concatenate([finished.completions, whole, fraction])
    )
    slowdowns = whole.astype(jnp.float32) + fraction.astype(jnp.float32) * 2.0**-FRACTION_BITS
    above_one = lax.bitcast_convert_type(slowdowns, jnp.int32) - _ONE
    bins = jnp.clip((above_one + 2**_DROPPED_BITS - 1) >> _DROPPED_BITS, 0, _BINS - 1)
    counted = tally.histogram.at[classes * _BINS + bins].add(jnp.sign(finished.sizes), **IN_RANGE)
    return tally._replace(sums=written(tally.sums, cells, sums), histogram=counted)


def add(tally: CompletionTally, started: Fold, finished: Finished) -> CompletionTally:
    def count(sums: WideSum, new: Batch) -> WideSum:
        found = measures(new.sizes, len(tally.histogram) // _BINS)
        return sums.plus(jnp.concatenate(found, dtype=jnp.int32))

    def add_all(tally: CompletionTally) -> CompletionTally:
        for phase in zip(*map(jnp.atleast_2d, finished), strict=True):
            tally = _with(tally, Finished(*phase))
        return tally

    tally = only_if(finished.sizes.max() > 0, add_all, tally)
    return tally._replace(started=started(count, tally.started))


def words(switch: Switch) -> int:
    """The length of `report`."""
    classes = classes_in(switch)
    return classes and 3 * _MEASURES + classes * (3 * _SUMS + _BINS)


def report(tally: CompletionTally, ports: int) -> list[Array]:
    rows = jax.tree.map(lambda table: table.reshape(-1, ports), [tally.started, tally.sums])
    return [wide.digits(rows).reshape(-1), tally.histogram]


class Sums(NamedTuple):
    started: np.ndarray  # (replicas, 3) of `measures`
    by_size: np.ndarray  # (replicas, 4, classes): the count of those that finished, and their sums
    slowdowns: np.ndarray  # (classes, bins) for all replicas


def from_report(reports: np.ndarray, switch: Switch) -> Sums:
    replicas, classes = len(reports), classes_in(switch)
    digits, histograms = np.split(reports, [3 * (_MEASURES + _SUMS * classes)], axis=1)
    started, sums = np.split(wide.from_digits(digits.reshape(replicas, -1, 3)), [_MEASURES], axis=1)
    histograms = histograms.reshape(replicas, classes, _BINS)
    by_size = np.hstack([histograms.sum(axis=2, dtype=np.int64), sums])
    return Sums(started, by_size.reshape(replicas, -1, classes), histograms.sum(0, np.int64))


def top_of_bin(index: int) -> float:
    return float(np.int32(_ONE + (index << _DROPPED_BITS)).view(np.float32))
