import sys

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


def observations(env, state, slots=30):
    def one_slot(state, _):
        state, seen = env.step(state, jnp.full(4, -1))
        return state, seen.observation

    return jax.lax.scan(one_slot, state, length=slots)[1]


def test_the_states_key_decides_the_packets_to_come():
    env = qpsjax.pure.environment(**POINT)
    (state, seen), (other, _) = env.reset(KEYS[0]), env.reset(KEYS[1])
    assert seen.replace(reward=3) == seen._replace(reward=3)
    state = state.replace(queues=other.queues)
    own, borrowed, wanted = (
        observations(env, start) for start in (state, state.replace(key=other.key), other)
    )
    assert np.array_equal(borrowed, wanted) and not np.array_equal(own, wanted)


def test_some_switches_of_a_batch_can_be_reset():
    env = qpsjax.pure.environment(pattern=np.eye(2), load=1)

    def reset_if(is_over, key):
        state, _ = env.step(env.reset(key)[0], jnp.array([-1, -1]))
        return jax.lax.cond(is_over, lambda: env.reset(state.key)[0], lambda: state).queues.sum()

    assert jit(jax.vmap(reset_if))(jnp.array([True, False, True]), KEYS).tolist() == [2, 4, 2]


@pytest.mark.parametrize("library", ["jumanji", None])
def test_the_specs_describe_what_it_gives_and_takes(library, monkeypatch):
    if library:
        pytest.importorskip(library)
    else:
        monkeypatch.setitem(sys.modules, "jumanji.specs", None)
    env = qpsjax.pure.environment(pattern=np.eye(2), load=1)
    _, step = env
    _, seen = step(env.reset(KEYS[0])[0], env.action_spec.generate_value())
    assert env.observation_spec.validate(seen.observation).tolist() == [[2, 0], [0, 2]]
    assert env.reward_spec.validate(seen.reward) == -2
    assert env.discount_spec.validate(seen.discount) == 1
    assert env.action_spec.validate([1, -1]).tolist() == [1, -1]
    for action in [2, 0], [-2, 0], [0, 1, 1], [0.0, 1.0]:
        with pytest.raises(ValueError, match="outputs"):
            env.action_spec.validate(action)


@pytest.mark.slow
@pytest.mark.parametrize("make_key", [jax.random.key, jax.random.PRNGKey])
def test_jumanjis_wrappers_batch_it_and_begin_new_episodes(make_key):
    wrappers = pytest.importorskip("jumanji.wrappers")

    class TenSlots(wrappers.Wrapper):
        def step(self, state, action):
            state, seen = super().step(state, action)
            return state, seen.replace(step_type=seen.step_type + (state.slot == 10))

    plain = qpsjax.pure.environment(**POINT)
    env = wrappers.VmapAutoResetWrapper(TenSlots(plain), next_obs_in_extras=True)

    def one_slot(state, _):
        return env.step(state, jnp.full((3, 4), -1))

    keys = jax.random.split(make_key(0), 3)
    seen = jax.lax.scan(one_slot, env.reset(keys)[0], length=30)[1]
    episodes = seen.extras["next_obs"].reshape(3, 10, 3, 4, 4)
    np.testing.assert_array_equal(
        episodes[0, :, 1], observations(plain, plain.reset(keys[1])[0], 10)
    )
    assert len(np.unique(episodes[:, -1].reshape(9, -1), axis=0)) == 9
    assert np.flatnonzero(seen.last()[:, 0]).tolist() == [9, 19, 29]
    assert seen.observation[9].sum(axis=2).max() <= 1 and env.unwrapped is plain


@pytest.mark.slow
def test_jumanjis_wrappers_make_it_a_gymnasium_and_a_dm_env_environment():
    wrappers = pytest.importorskip("jumanji.wrappers")
    env = qpsjax.pure.environment(pattern=np.eye(2), load=1)
    with wrappers.JumanjiToGymWrapper(env) as gym:
        gym.reset(seed=1)
        queues, reward, terminated, truncated, _ = gym.step(np.array([0, -1]))
        assert (queues.tolist(), reward) == ([[1, 0], [0, 2]], -1) and not terminated | truncated
        assert queues in gym.observation_space and gym.action_space.sample().shape == (2,)
    dm = wrappers.JumanjiToDMEnvWrapper(env)
    dm.observation_spec().validate(dm.reset().observation)
    assert dm.step(dm.action_spec().generate_value()).reward == -2
