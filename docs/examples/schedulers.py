"""QPS-3, iSLIP and MWM, made of public blocks. Copy one, and change it.

qpsjax run --scheduler=docs/examples/schedulers.py:qps3,qps-3 --load=0.7
"""

import jax.numpy as jnp

import qpsjax
from qpsjax import blocks


def qps3_step(pool, key, queues, arrivals):
    # For each of three rounds, each input draws one of its packets, and proposes to its output.
    drawn = blocks.draw_packets(pool, key, queues, arrivals, draws=3)
    # An output accepts the proposal from the longest VOQ.
    lengths = blocks.entries(queues, drawn.outputs)
    outputs = blocks.propose_accept(key, drawn.outputs, priorities=lengths)
    return drawn.pool_after(outputs), outputs


qps3 = qpsjax.Scheduler(blocks.empty_pool, qps3_step, blocks.reserve)


def islip_init(ports):
    return jnp.zeros(ports, int), jnp.zeros(ports, int)


def islip_step(pointers, key, queues):
    grant_from, accept_from = pointers
    rounds = blocks.request_grant_accept(blocks.round_robin(queues > 0, grant_from, accept_from))
    # Only the first round moves the pointers, which keeps them apart.
    grant_from = blocks.moved_past(grant_from, rounds.first_inputs)
    accept_from = blocks.moved_past(accept_from, rounds.first_outputs)
    return (grant_from, accept_from), rounds.outputs


islip = qpsjax.Scheduler(islip_init, islip_step)


def mwm_step(prices, key, queues):
    # Any weights will do. The prices of the last slot make this one's solution quick to find.
    return blocks.warm_mwm(prices, key, weights=queues)


mwm = qpsjax.Scheduler(blocks.initial_prices, mwm_step)
