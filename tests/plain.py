"""The algorithms as plain loops: the oracles of the tuned versions."""

import collections
import itertools
import math

import numpy as np


class Islip:
    def __init__(self, ports, rounds=None):
        self.rounds = rounds or math.ceil(math.log2(ports))
        self.grant_from, self.accept_from = [0] * ports, [0] * ports

    def step(self, queues):
        ports = len(queues)
        outputs = [-1] * ports
        for round_number in range(self.rounds):
            grants = collections.defaultdict(list)
            for j in set(range(ports)) - set(outputs):
                asking = [i for i in range(ports) if outputs[i] < 0 and queues[i][j]]
                if asking:
                    grants[min(asking, key=lambda i: (i - self.grant_from[j]) % ports)].append(j)
            for i, granted in grants.items():
                outputs[i] = j = min(granted, key=lambda j: (j - self.accept_from[i]) % ports)
                if round_number == 0:
                    self.accept_from[i], self.grant_from[j] = (j + 1) % ports, (i + 1) % ports
        return outputs


def _outcomes(choices):
    """Every way to pick one item from each {item: probability}, with its probability."""
    for picks in itertools.product(*(choice.items() for choice in choices)):
        yield [item for item, _ in picks], math.prod(chance for _, chance in picks)


def _best_of(items, score):
    best = [item for item in items if score(item) == max(map(score, items))]
    return {item: 1 / len(best) for item in best} or {-1: 1}


def qps_distribution(queues, rounds, accept="longest", replacement=True):
    """The exact probability of each matching."""
    ports, sign = len(queues), {"longest": 1, "shortest": -1, "random": 0}[accept]
    found = collections.Counter()

    def play(outputs, weights, left, chance):
        if not left:
            found[tuple(outputs)] += chance
            return
        choices = [
            {j: w / sum(row) for j, w in enumerate(row) if w} if out < 0 and sum(row) else {-1: 1}
            for row, out in zip(weights, outputs, strict=True)
        ]
        for proposals, proposed in _outcomes(choices):
            winners = [
                _best_of(
                    [i for i in range(ports) if proposals[i] == j and j not in outputs],
                    lambda i, j=j: sign * queues[i][j],
                )
                for j in range(ports)
            ]
            untried = [
                [w * (replacement or j != proposals[i]) for j, w in enumerate(row)]
                for i, row in enumerate(weights)
            ]
            for inputs, accepted in _outcomes(winners):
                after = [inputs.index(i) if i in inputs else outputs[i] for i in range(ports)]
                play(after, untried, left - 1, chance * proposed * accepted)

    play([-1] * ports, queues, rounds, 1.0)
    return found


def grant_accept_distribution(queues, rounds, by_length):
    """The same for PIM, or for iLQF if `by_length`."""
    ports, found = len(queues), collections.Counter()

    def play(outputs, left, chance):
        if not left:
            found[tuple(outputs)] += chance
            return
        grants = [
            _best_of(
                [i for i in range(ports) if outputs[i] < 0 and queues[i][j] and j not in outputs],
                lambda i, j=j: by_length * queues[i][j],
            )
            for j in range(ports)
        ]
        for granted, first in _outcomes(grants):
            accepts = [
                _best_of(
                    [j for j in range(ports) if granted[j] == i],
                    lambda j, i=i: by_length * queues[i][j],
                )
                for i in range(ports)
            ]
            for accepted, second in _outcomes(accepts):
                play(list(map(max, outputs, accepted)), left - 1, chance * first * second)

    play([-1] * ports, rounds, 1.0)
    return found


def greedy_distribution(queues):
    """The same for a greedy pass over the non-empty VOQs, in every order."""
    found = collections.Counter()
    for order in itertools.permutations(np.argwhere(queues).tolist()):
        outputs = [-1] * len(queues)
        for i, j in order:
            if outputs[i] < 0 and j not in outputs:
                outputs[i] = j
        found[tuple(outputs)] += 1
    return found


def serena_merge(queues, old, partial):
    ports = len(queues)
    spare = iter(sorted(set(range(ports)) - set(partial)))
    new, merged = [j if j >= 0 else next(spare) for j in partial], list(old)
    for start in range(ports):
        cycle = [start]
        while (following := list(old).index(new[cycle[-1]])) != start:
            cycle.append(following)
        if sum(int(queues[i][new[i]]) - int(queues[i][old[i]]) for i in cycle) > 0:
            merged[start] = new[start]
    return merged


def fifo_delays(arrivals, outputs):
    waiting, delays = collections.defaultdict(collections.deque), np.zeros(outputs.shape, int)
    for slot, (counts, sent) in enumerate(zip(arrivals, outputs, strict=True)):
        for i, j in np.argwhere(counts):
            waiting[i, j].extend([slot] * counts[i, j])
        for i in np.flatnonzero(sent >= 0):
            delays[slot, i] = slot - waiting[i, sent[i]].popleft()
    return delays
