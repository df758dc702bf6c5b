"""Schedulers as a researcher might first write them. They use nothing that 0.2.0 lacks."""

import jax
import jax.numpy as jnp
from jax import Array, lax

import qpsjax

Pointers = tuple[Array, Array]


def longest_first(key: Array, queues: Array) -> Array:
    """The tutorial's."""
    ports = jnp.arange(len(queues))
    scores = queues + jax.random.uniform(key, queues.shape, maxval=0.5)
    wanted = scores.argmax(axis=1)
    asking = (wanted[:, None] == ports) & (queues > 0)
    winner = jnp.where(asking, scores, -1).argmax(axis=0)
    return jnp.where(asking.any(axis=1) & (winner[wanted] == ports), wanted, -1)


def plain_qps3(key: Array, queues: Array) -> Array:
    """QPS-3 by `jax.random.categorical`."""
    size = len(queues)
    outputs, taken = jnp.full(size, -1), jnp.zeros(size, bool)
    for round_key in jax.random.split(key, 3):
        for_draws, for_ties = jax.random.split(round_key)
        drawn = jax.random.categorical(for_draws, jnp.log(queues), axis=1)
        proposes = (outputs < 0) & (queues.sum(axis=1) > 0) & ~taken[drawn]
        ranks = queues[jnp.arange(size), drawn] * size + jax.random.permutation(for_ties, size)
        bids = jnp.where(proposes, ranks, -1)
        best = jax.ops.segment_max(bids, drawn, size)
        outputs = jnp.where(proposes & (best[drawn] == bids), drawn, outputs)
        taken |= best >= 0
    return outputs


def _islip_step(pointers: Pointers, key: Array, queues: Array) -> tuple[Pointers, Array]:
    (grant_from, accept_from), size = pointers, len(queues)
    ports, outputs, taken = jnp.arange(size), jnp.full(size, -1), jnp.zeros(size, bool)
    for turn in range((size - 1).bit_length()):
        requests = (queues > 0) & (outputs < 0)[:, None] & ~taken
        granted = jnp.where(requests, (ports[:, None] - grant_from) % size, size).argmin(axis=0)
        grants = requests & (ports[:, None] == granted)
        accepted = jnp.where(grants, (ports - accept_from[:, None]) % size, size).argmin(axis=1)
        accepts = grants.any(axis=1)
        is_accepted = (accepts[:, None] & (accepted[:, None] == ports)).any(axis=0)
        outputs, taken = jnp.where(accepts, accepted, outputs), taken | is_accepted
        if turn == 0:
            grant_from = jnp.where(is_accepted, (granted + 1) % size, grant_from)
            accept_from = jnp.where(accepts, (accepted + 1) % size, accept_from)
    return (grant_from, accept_from), outputs


plain_islip = qpsjax.Scheduler(lambda ports: (jnp.zeros(ports, int),) * 2, _islip_step)


def random_shift(key: Array, queues: Array) -> Array:
    """A cyclic shift, drawn without a look at the queues."""
    size = len(queues)
    return (jnp.arange(size) + jax.random.randint(key, (), 0, size)) % size


def block_qps3(key: Array, queues: Array) -> Array:
    """QPS-3 by one stateless block."""
    return qpsjax.qps_rounds(key, queues, queues, rounds=3)


def in_random_order(key: Array, queues: Array) -> Array:
    """A loop: each input in turn takes its longest VOQ whose output is free."""

    def choose(taken: Array, source: Array) -> tuple[Array, Array]:
        lengths = jnp.where(taken, 0, queues[source])
        best = lengths.argmax()
        return taken.at[best].max(lengths[best] > 0), jnp.where(lengths[best] > 0, best, -1)

    order = jax.random.permutation(key, len(queues))
    outputs = lax.scan(choose, jnp.zeros(len(queues), bool), order)[1]
    return jnp.empty_like(outputs).at[order].set(outputs)


def sorted_greedy(key: Array, queues: Array) -> Array:
    """A long sort, and a loop over all VOQs."""
    size = len(queues)

    def visit(now: tuple[Array, Array], voq: Array) -> tuple[tuple[Array, Array], None]:
        (outputs, taken), (source, target) = now, jnp.divmod(voq, size)
        joins = (outputs[source] < 0) & ~taken[target] & (queues[source, target] > 0)
        outputs = outputs.at[source].max(jnp.where(joins, target, -1))
        return (outputs, taken.at[target].max(joins)), None

    order = jnp.argsort(queues + jax.random.uniform(key, queues.shape), None, descending=True)
    return lax.scan(visit, (jnp.full(size, -1), jnp.zeros(size, bool)), order)[0][0]


def _one_round(key: Array, queues: Array, sums: Array) -> Array:
    size, points = len(queues), jax.random.uniform(key, (len(queues), 1)) * sums[:, -1:]
    drawn = jnp.minimum((sums <= points).sum(axis=1), size - 1)
    bids = queues[jnp.arange(size), drawn] * size + jnp.arange(size)
    return jnp.where(jax.ops.segment_max(bids, drawn, size)[drawn] == bids, drawn, -1)


def running_sums(key: Array, queues: Array) -> Array:
    """QPS-1 by running sums over each row."""
    return _one_round(key, queues, queues.cumsum(axis=1))


def float_sums(key: Array, queues: Array) -> Array:
    """One kernel cannot hold its running sum."""
    return _one_round(key, queues, jnp.sqrt(queues).cumsum(axis=1))


def coins(key: Array, rates: Array, slot: Array) -> Array:
    """Arrivals: each VOQ is its own Bernoulli source."""
    return jax.random.bernoulli(key, rates)
