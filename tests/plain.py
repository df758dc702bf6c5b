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
    orders = itertools.permutations(np.argwhere(queues).tolist())
    return collections.Counter(tuple(_taken_in_order(order, queues)) for order in orders)


def serena_merge(queues, old, partial, new_wins_ties):
    ports = len(queues)
    spare = iter(sorted(set(range(ports)) - set(partial)))
    new, merged = [j if j >= 0 else next(spare) for j in partial], list(old)
    for start in range(ports):
        cycle = [start]
        while (following := list(old).index(new[cycle[-1]])) != start:
            cycle.append(following)
        if sum(int(queues[i][new[i]]) - int(queues[i][old[i]]) for i in cycle) > -new_wins_ties:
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


def _first_from(members, start, ports):
    return min(members, key=lambda member: (member - start) % ports)


class Drrm:
    def __init__(self, ports):
        self.request_from, self.grant_from = [0] * ports, [0] * ports

    def step(self, queues):
        ports, asking = len(queues), collections.defaultdict(list)
        outputs = [-1] * ports
        for i, row in enumerate(queues):
            if any(row):
                asking[_first_from(np.flatnonzero(row), self.request_from[i], ports)].append(i)
        for j, inputs in asking.items():
            outputs[i := _first_from(inputs, self.grant_from[j], ports)] = j
            self.request_from[i], self.grant_from[j] = (j + 1) % ports, (i + 1) % ports
        return outputs


def _taken_in_order(cells, queues):
    outputs = [-1] * len(queues)
    for i, j in cells:
        if queues[i][j] and outputs[i] < 0 and j not in outputs:
            outputs[i] = j
    return outputs


class Rotor:
    def __init__(self, ports):
        self.turns = itertools.count()

    def step(self, queues):
        turn = next(self.turns)
        return [(i + turn) % len(queues) for i in range(len(queues))]


class Wavefront:
    def __init__(self, ports):
        self.slots = itertools.count()

    def step(self, queues):
        ports, slot = len(queues), next(self.slots)
        cells = [(i, (slot + d - i) % ports) for d in range(ports) for i in range(ports)]
        return _taken_in_order(cells, queues)


def longest_first_distribution(queues):
    orders = itertools.permutations(np.argwhere(queues).tolist())
    by_length = (sorted(order, key=lambda cell: -queues[cell[0]][cell[1]]) for order in orders)
    return collections.Counter(tuple(_taken_in_order(order, queues)) for order in by_length)


def hrf_distribution(queues):
    """Every ranking of each input's VOQs, and then one round of grants and accepts by rank."""
    found, ports = collections.Counter(), len(queues)
    rankings = [
        [sorted(order, key=row.__getitem__) for order in itertools.permutations(range(ports))]
        for row in queues
    ]
    for orders in itertools.product(*rankings):
        merits = [
            [(order.index(j) + 1) * (row[j] > 0) for j in range(ports)]
            for row, order in zip(queues, orders, strict=True)
        ]
        found.update(grant_accept_distribution(merits, 1, by_length=True))
    return found


def calendar_delay(rng, ports, load, slots, window, knockout, slides):
    """The mean delay of SW-QPS, or SB-QPS, on uniform traffic."""
    unbooked, area, packets = [[] for _ in range(ports)], 0, 0
    calendar, playing, waiting = [{} for _ in range(window)], [{} for _ in range(window)], 0
    for slot in range(slots):
        proposals = collections.defaultdict(list)
        for i, own in enumerate(unbooked):
            if rng.random() < load:
                own.append(rng.randrange(ports))
                waiting += 1
            if own:
                proposals[rng.choice(own)].append(i)
        for j, inputs in proposals.items():
            kept = rng.sample(inputs, min(knockout, len(inputs)))
            for i in sorted(kept, key=lambda i, j=j: -unbooked[i].count(j)):
                for matching in calendar:
                    if i not in matching and j not in matching.values():
                        matching[i] = j
                        unbooked[i].remove(j)
                        break
        source = calendar if slides else playing
        sent = len(source.pop(0))
        source.append({})
        if not slides and slot % window == window - 1:
            playing, calendar = calendar, playing
        waiting, packets = waiting - sent, packets + sent
        area += waiting
    return area / packets


def built_switch(admitted, phases):
    """Replays (slots, ...) records, packet by packet: each slot's departures and their delays."""
    ports = admitted.shape[1]
    voqs = collections.defaultdict(collections.deque)
    at_outputs = [collections.deque() for _ in range(ports)]
    departures, delays = np.zeros((len(admitted), ports), int), collections.defaultdict(list)
    for slot, (counts, rows) in enumerate(zip(admitted, phases, strict=True)):
        for i, j in np.argwhere(counts):
            voqs[i, j].extend([slot] * counts[i, j])
        for outputs in rows.reshape(-1, ports):
            for i in np.flatnonzero(outputs >= 0):
                at_outputs[outputs[i]].append((i, voqs[i, outputs[i]].popleft()))
        for j, queue in enumerate(at_outputs):
            if queue:
                i, came = queue.popleft()
                departures[slot, j] = 1
                delays[i, j].append(slot - came)
    for j, queue in enumerate(at_outputs):  # those that have crossed leave one a slot
        for ahead, (i, came) in enumerate(queue):
            delays[i, j].append(len(admitted) + ahead - came)
    return departures, delays
