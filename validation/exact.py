"""QPS-1's mean delay under light uniform traffic, from Markov chains instead of simulation.

Packets delay each other only through the ports that they share. So a switch's backlog is a sum over
its sets of inputs and outputs, of what each set adds to the sets inside it. A set of k ports adds
something only when k - 1 packets link them all, so at a light load small sets are enough.
"""

import collections
import functools
import itertools
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import sparse

from qpsjax.model.sizes import NAMED

State = tuple[tuple[int, ...], ...]  # the queue matrix
_LONGEST_VOQ = 400

_MOST_PORTS, _MOST_PACKETS, _SLOTS = 6, 6, 200


def _changed(state: State, outputs: tuple[int, ...], by: int) -> State:
    rows = zip(state, outputs, strict=True)
    return tuple(tuple(q + by * (j == out) for j, q in enumerate(row)) for row, out in rows)


def _arrivals(state: State, rate: float) -> Iterator[tuple[State, float]]:
    width = len(state[0])
    for outputs in itertools.product(range(-1, width), repeat=len(state)):
        after = _changed(state, outputs, 1)
        chance = math.prod(rate if out >= 0 else 1 - width * rate for out in outputs)
        yield after if sum(map(sum, after)) <= _MOST_PACKETS else state, chance


def _services(state: State) -> Iterator[tuple[State, float]]:
    draws = [[(j, q / sum(row)) for j, q in enumerate(row) if q] or [(-1, 1.0)] for row in state]
    for drawn in itertools.product(*draws):
        bids: dict[int, dict[int, int]] = collections.defaultdict(dict)
        for i, (j, _) in enumerate(drawn):
            if j >= 0:
                bids[j][i] = state[i][j]
        best = [[i for i in one if one[i] == max(one.values())] for one in bids.values()]
        chance = math.prod(share for _, share in drawn) / math.prod(map(len, best))
        for winners in itertools.product(*best):
            sent = tuple(j if i in winners else -1 for i, (j, _) in enumerate(drawn))
            yield _changed(state, sent, -1), chance


@functools.cache
def backlog(inputs: int, outputs: int, rate: float) -> float:
    """At the end of a slot, if each VOQ gets a packet with this chance."""
    states: list[State] = [((0,) * outputs,) * inputs]
    numbers, moves = {states[0]: 0}, []
    services = functools.cache(lambda state: list(_services(state)))
    for number, state in enumerate(states):  # the list grows meanwhile
        for full, arrived in _arrivals(state, rate):
            for after, served in services(full):
                if numbers.setdefault(after, len(states)) == len(states):
                    states.append(after)
                moves.append((arrived * served, numbers[after], number))
    chances, *places = zip(*moves, strict=True)
    step = sparse.csr_array((chances, places))
    # Only positive numbers are added, so the rarest states keep their precision.
    shares = functools.reduce(lambda now, _: step @ now, range(_SLOTS), np.eye(1, len(states))[0])
    return float(shares @ [sum(map(sum, state)) for state in states] / shares.sum())


def _added_by(inputs: int, outputs: int, rate: float) -> float:
    return math.fsum(
        (-1) ** (inputs - a + outputs - b)
        * math.comb(inputs, a)
        * math.comb(outputs, b)
        * backlog(a, b, rate)
        for a, b in itertools.product(range(1, inputs + 1), range(1, outputs + 1))
    )


def light_delay(ports: int, load: float) -> tuple[float, float]:
    """The mean delay, and as its error all that the largest sets add to it."""
    by_size: dict[int, float] = collections.defaultdict(float)
    for a, b in itertools.product(range(1, min(ports, _MOST_PORTS) + 1), repeat=2):
        if a + b <= _MOST_PORTS:
            sets = math.comb(ports, a) * math.comb(ports, b)
            by_size[a + b] += sets * _added_by(a, b, load / ports) / (ports * load)
    return sum(by_size.values()), abs(by_size[_MOST_PORTS])


def completion(sizes: str | Path, load: float) -> float:
    """The mean completion time where each input has an output of its own: a queue with batches."""
    points = np.array(list(NAMED[sizes].items())) if sizes in NAMED else np.loadtxt(sizes)
    packets = np.arange(1, points[-1, 0] + 1)
    chances = np.diff(np.interp(packets, points[:, 0], points[:, 1], left=0), prepend=0)
    mean = chances @ packets
    return mean + load / mean * (chances @ (packets * (packets - 1))) / (2 * (1 - load))


def rotor_delay(rate: float, lit: int, cycle: int) -> float:
    """Of a VOQ with Bernoulli arrivals that may send in `lit` slots running of every `cycle`."""
    lengths = np.arange(20 * lit)
    chances, backlog, last = 1.0 * (lengths == 0), 0.0, -1.0
    while abs(backlog - last) > 1e-12 * backlog:
        backlog, last = 0.0, backlog
        for slot in range(cycle):
            chances = np.convolve(chances, [1 - rate, rate])[:-1]
            if slot < lit:
                chances = np.concatenate([[chances[:2].sum()], chances[2:], [0]])
            backlog += chances @ lengths / cycle
    return backlog / rate


def voq_lengths(rate: float, service: float) -> np.ndarray:
    """The distribution of a Geo/Geo/1 queue's length, where a packet may leave as it comes."""
    ratio = rate * (1 - service) / (service * (1 - rate))
    return (1 - ratio) * ratio ** np.arange(_LONGEST_VOQ)


def periodic_voq_lengths(rates: np.ndarray, service: float) -> np.ndarray:
    """The same, averaged over a period in which each slot has an arrival rate of its own."""
    chances = 1.0 * (np.arange(_LONGEST_VOQ) == 0)
    mean, last = 0 * chances, chances
    while abs(mean - last).sum() > 1e-12:
        mean, last = 0 * chances, mean
        for rate in rates:
            chances = np.convolve(chances, [1 - rate, rate])[:-1]
            served = np.concatenate([[chances[:2].sum()], chances[2:], [0]])
            chances = service * served + (1 - service) * chances
            mean += chances / len(rates)
    return mean
