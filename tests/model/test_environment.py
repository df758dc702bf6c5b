import jax
import jax.numpy as jnp
import numpy as np
import pytest

import qpsjax
from tests.helpers import jit, slow, trace
from tests.model.test_traffic import EVERY_MODEL

POINT = {"ports": 4, "load": 0.3}
KEYS = jax.random.split(jax.random.key(0), 3)


@pytest.mark.parametrize(
    "more", [EVERY_MODEL[0], *map(slow, EVERY_MODEL[1:]), {"load": 0.95, "buffer": 3}], ids=str
)
def test_driven_by_a_built_in_it_gives_that_schedulers_backlog(more):
    env, islip = qpsjax.pure.environment(**POINT | more), qpsjax.scheduler("islip")

    def one_slot(now, _):
        state, seen, pointers = now
        pointers, outputs = islip.step(pointers, KEYS[0], seen.observation, seen.extras["arrivals"])
        state, after = env.step(state, outputs)
        return (state, after, pointers), (seen, after.reward)

    def run(key):
        return jax.lax.scan(one_slot, (*env.reset(key), islip.init(4)), length=200)[1]

    seen, rewards = jit(jax.vmap(run))(KEYS)
    wanted = trace(qpsjax.pure.switch("islip", **POINT | more), 200, keys=KEYS)
    np.testing.assert_array_equal(-rewards, wanted["left"].sum(axis=(2, 3)))
    np.testing.assert_array_equal(
        seen.observation, wanted["queues"] - wanted["arrivals"] + wanted["admitted"]
    )
    np.testing.assert_array_equal(
        seen.extras["lost"], (wanted["arrivals"] - wanted["admitted"]).sum(axis=3)
    )
    assert rewards.any() and seen.extras["is_matching"].all()
    assert seen.first()[:, 0].all() and seen.mid()[:, 1:].all() and not seen.last().any()


@pytest.mark.parametrize(
    ("action", "left"),
    [([0, 1], 0), ([1, 0], 2), ([-1, 1], 1), ([0, 0], None), ([0, 2], None), ([-2, 1], None)],
)
def test_an_action_that_is_no_matching_sends_nothing_and_says_so(action, left):
    env = qpsjax.pure.environment(pattern=np.eye(2), load=1)
    state, first = env.reset(KEYS[0])
    _, second = env.step(state, action)
    assert first.observation.tolist() == [[1, 0], [0, 1]] and first.reward == 0
    assert (second.extras["is_matching"], -second.reward) == (
        left is not None,
        2 if left is None else left,
    )
    assert second.observation.sum() == 2 - second.reward


@pytest.mark.parametrize("action", [jnp.zeros(4), jnp.zeros(3, int), jnp.eye(4, dtype=int)])
def test_an_action_of_the_wrong_form_is_refused(action):
    env = qpsjax.pure.environment(**POINT)
    with pytest.raises(qpsjax.InputError, match="outputs: must be 4 whole numbers"):
        jax.eval_shape(lambda: env.step(env.reset(KEYS[0])[0], action))
