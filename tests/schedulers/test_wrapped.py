"""Built-in schedulers inside a user's code, which may give them other queues than the switch's."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import qpsjax
from qpsjax import blocks
from tests.helpers import jit, quick_only, trace

PORTS = 4
RUN = {"ports": PORTS, "load": 0.4, "slots": 2000, "replicas": 2}
KEEP_COUNT = ["islip", "qps-2", "qps-islip", "sw-qps", "sb-qps"]


def on_stale_queues(inner):
    def init(ports):
        return inner.init(ports), jnp.zeros((ports, ports), jnp.int32)

    def step(state, key, queues, arrivals):
        own, outputs = inner.step(state[0], key, state[1], arrivals)
        return (own, queues), outputs

    def reserve(state, capacity):
        return inner.reserve(state[0], capacity), state[1]

    return qpsjax.Scheduler(init, step, inner.reserve and reserve)


def islip_of_blocks(pointers, key, queues, arrivals):
    rounds = blocks.request_grant_accept(blocks.round_robin(queues, *pointers))
    partners = rounds.first_inputs, rounds.first_outputs
    return tuple(map(blocks.moved_past, pointers, partners)), rounds.outputs


def test_islip_on_stale_queues_is_that_of_blocks():
    plain = qpsjax.Scheduler(lambda ports: (jnp.zeros(ports, int),) * 2, islip_of_blocks)
    rows = [qpsjax.estimate(on_stale_queues(s), **RUN) for s in (plain, qpsjax.scheduler("islip"))]
    assert rows[0].mean_delay == rows[1].mean_delay > 1


@pytest.mark.parametrize("name", quick_only(KEEP_COUNT, lambda name: name == "qps-2"))
def test_a_hidden_voq_is_never_served_and_the_others_are(name):
    inner = qpsjax.scheduler(name)

    def step(state, key, queues, arrivals):
        return inner.step(state, key, queues.at[0, 1].set(0), arrivals)

    switch = qpsjax.pure.switch(inner._replace(step=step), ports=PORTS, load=0.3, capacity=255)
    run = trace(switch, 600)
    assert not (run["outputs"][:, :, 0] == 1).any()
    left = run["left"][:, -1].copy()
    assert (left[:, 0, 1] == run["arrivals"][:, :, 0, 1].sum(axis=1)).all()
    left[:, 0, 1] = 0
    assert left.max() < 15  # of the 45 that each VOQ got


@pytest.mark.parametrize("name", quick_only([*KEEP_COUNT, "fifo"], lambda name: name == "qps-2"))
def test_a_faithful_wrapper_changes_no_number(name):
    wrapped = qpsjax.Scheduler(*qpsjax.scheduler(name))
    assert qpsjax.estimate(wrapped, **RUN).mean_delay == qpsjax.estimate(name, **RUN).mean_delay


@pytest.mark.slow
def test_fifo_refuses_other_queues():
    with pytest.raises(qpsjax.InputError, match="no longer matches the queues"):
        qpsjax.estimate(on_stale_queues(qpsjax.scheduler("fifo")), **RUN)


def after_slots(switch, state, slots):
    def one_slot(state, _):
        state, slot = switch.step(switch.rates, state)
        return state, (slot.fits, (slot.outputs >= 0).sum())

    return jit(lambda state: jax.lax.scan(one_slot, state, length=slots))(state)


@pytest.mark.parametrize("name", quick_only(KEEP_COUNT, lambda name: name == "islip"))
def test_packets_added_to_the_pure_state_are_sent(name):
    switch = qpsjax.pure.switch(name, ports=PORTS, load=0)
    state = switch.init(switch.rates, jax.random.key(0))._replace(queues=jnp.full((4, 4), 3))
    state, (_, sent) = after_slots(switch, state, 100)
    assert sent.sum() == 48 and not state.queues.any() and not state.backlog.any()


def test_a_calendar_does_not_send_packets_that_were_taken_out():
    switch = qpsjax.pure.switch("sw-qps:window=4", ports=PORTS, load=0)
    state = switch.init(switch.rates, jax.random.key(0))._replace(queues=jnp.full((4, 4), 3))
    booked, _ = after_slots(switch, state, 3)
    state, (_, sent) = after_slots(switch, booked._replace(queues=jnp.zeros((4, 4), int)), 8)
    assert not sent.any() and not state.queues.any()


def test_a_switch_that_lists_its_packets_refuses_added_ones():
    switch = qpsjax.pure.switch("qps-1", ports=PORTS, load=0, capacity=15)
    state, (fits, _) = after_slots(switch, switch.init(switch.rates, jax.random.key(0)), 1)
    assert fits.all()
    with pytest.raises(qpsjax.InputError, match="queues: this switch lists each"):
        state._replace(queues=state.queues + 1)
    added = jax.tree.map(lambda leaf: leaf + 1 if leaf is state.queues else leaf, state)
    assert not after_slots(switch, added, 1)[1][0].any()


def test_the_environment_counts_added_packets():
    env = qpsjax.pure.environment(ports=PORTS, load=0)
    state, _ = env.reset(jax.random.key(0))
    _, timestep = env.step(state._replace(queues=jnp.full((4, 4), 3)), np.arange(4))
    assert timestep.reward == -44
