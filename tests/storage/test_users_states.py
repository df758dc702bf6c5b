"""Whatever a scheduler keeps as its state, an interrupted run goes on to the same numbers."""

import dataclasses
import enum

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import qpsjax
from tests.helpers import numbers, quick_only
from tests.storage.test_resuming import StopAfter, interrupt, observed

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

POINT = {"ports": 3, "load": 0.7, "slots": 800, "warmup": 100, "rtol": None, "tails": False}
NARROW_TYPES = ["bfloat16", "float16", "float8_e5m2", "float8_e4m3fn"]
if jax.__version_info__ >= (0, 12):  # 0.10 cannot pass less than a byte to a compiled program
    NARROW_TYPES += ["float4_e2m1fn", "int4"]


@dataclasses.dataclass
class Twins:
    """A pytree that gives both its arrays the same path."""

    first: jax.Array
    second: jax.Array


jax.tree_util.register_pytree_with_keys(
    Twins,
    lambda twins: ([("twin", twins.first), ("twin", twins.second)], None),
    lambda _, arrays: Twins(*arrays),
)


class Nameless:
    """A key that prints as its address, which is another in each process."""

    def __eq__(self, other):
        return isinstance(other, Nameless)

    def __hash__(self):
        return 0

    def __repr__(self):
        return f"<Nameless at {hex(self.address)}>"


class Colour(enum.IntEnum):
    RED = 1


def counting_in(make_state):
    """Each number in the state counts to 3, and their sum picks a cyclic shift."""

    def is_key(leaf):
        return jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key)

    def advanced(leaf, coin):
        if is_key(leaf):
            return jax.random.split(leaf)[0]
        return ((leaf.real.astype(int) + coin) % 4).astype(leaf.dtype)

    def as_number(leaf):
        return (jax.random.key_data(leaf) % 3 if is_key(leaf) else leaf.real).astype(int).sum()

    def step(state, key, queues):
        state = jax.tree.map(lambda leaf: advanced(leaf, jax.random.randint(key, (), 0, 2)), state)
        turn = sum(
            weight * as_number(leaf) for weight, leaf in enumerate(jax.tree.leaves(state), 1)
        )
        return state, (jnp.arange(len(queues)) + turn) % len(queues)

    return qpsjax.Scheduler(lambda ports: make_state(), step)


STATES = {
    "narrow types": lambda: [jnp.array([1, 2, 3], name) for name in NARROW_TYPES],
    "other types": lambda: (1j, True, np.zeros((0, 2)), jax.random.key(1, impl="rbg"), 2),
    "odd names": lambda: ({"a/b.npy": 1, "ü\0": 2, "": 3}, {Colour.RED: 0}, {Nameless(): 1}),
    "one path for two": lambda: Twins(1, 2),
}


def assert_resumes(scheduler, out, between=lambda: None, chunks=1, **more):
    settings = POINT | more | {"scheduler": scheduler}
    interrupt(chunks, **settings, out=out)
    between()
    steps, afresh = StopAfter(10**9), StopAfter(10**9)
    (resumed,), (unbroken,) = observed(steps, **settings, out=out), observed(afresh, **settings)
    assert numbers(resumed) == numbers(unbroken) and steps.slots[0] > afresh.slots[0]


@pytest.mark.parametrize("kind", quick_only(STATES, "narrow types".__eq__))
def test_a_state_resumes(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(Nameless, "address", 1, raising=False)
    assert_resumes(counting_in(STATES[kind]), tmp_path, lambda: setattr(Nameless, "address", 2))


@pytest.mark.slow
def test_a_state_whose_shape_depends_on_how_often_it_grew_resumes(tmp_path):
    def reserve(state, capacity):
        return jnp.concatenate([state, jnp.zeros(capacity, int)])

    def step(state, key, queues):
        return state + 1, jnp.where(state[0] % 8 == 0, (jnp.arange(3) + state[0] // 8) % 3, -1)

    lazy = qpsjax.Scheduler(lambda ports: jnp.zeros(1, int), step, reserve)
    assert_resumes(lazy, tmp_path, slots=80_000, warmup=40_000, chunks=6)
