import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import qpsjax
from qpsjax.model.alias import chances_of, traced_alias_table
from qpsjax.model.arrivals import loads
from qpsjax.model.patterns import named_pattern
from qpsjax.model.traffic import ARRIVAL_MODELS
from tests.helpers import assert_mean, jit, slow, trace

KEY = jax.random.key(0)
# With an idle input, an idle output and one VOQ that has all of a port's load.
PATTERN = np.array([[6, 0, 0, 0], [0, 3, 1, 0], [0, 1, 2, 0], [0, 0, 0, 0]]) / 6


def coins(key, rates, slot):
    return jax.random.bernoulli(key, rates)


MODELS = {
    "bernoulli": {},
    "independent": {"arrivals": "independent"},
    "onoff": {"arrivals": "onoff", "burst": 4},
    "long bursts": {"arrivals": "onoff_spread", "burst": 60_000},
    "markov": {"arrivals": "markov", "burst": 4},
    "chain": {"arrivals": "markov", "chain": ([[0.9, 0.1], [0.3, 0.7]], [0, 2])},
    "messages": {"arrivals": "messages", "sizes": 3, "capacity": 400},
    "own": {"arrivals": coins},
}
HIGHEST = {"markov": 0.8, "chain": 0.5}


def switch_of(name, load=0.1):
    return qpsjax.pure.switch("qps-1", pattern=PATTERN, load=load, **MODELS[name])


def dtype_of(array):
    return array.dtype


def chances_of_coins(table):
    """Of each VOQ: that some of a Poisson count of draws from the alias table picks it."""
    counts = np.diff(np.float64(table["at_most"]) / 2**31, axis=0, prepend=0)
    missed = 1 - chances_of(np.asarray(table["alias"]))
    return 1 - sum(share[:, None] * missed**count for count, share in enumerate(counts))


def as_chances(table):
    """Each entry as probabilities. A message's two words become one rate."""
    table = dict(table)
    if "rest_of_rate" in table:
        table["rate"] = np.float64(table["rate"]) + np.float64(table.pop("rest_of_rate")) / 2**31
    found = {"steady": chances_of_coins(table.pop("steady"))} if "steady" in table else {}
    if "at_most" in table and "first" not in table:
        found["coins"] = chances_of_coins({name: table.pop(name) for name in ("at_most", "alias")})
    for path, leaf in jax.tree.leaves_with_path(table):
        name, leaf = jax.tree_util.keystr(path), np.asarray(leaf)
        scale = 1 if leaf.dtype in (np.float32, bool, np.int32) else 2**31
        found[name] = chances_of(leaf) if "alias" in name else leaf / scale
    return found


def test_every_model_but_a_trace_has_its_entries():
    lacking = [name for name, kind in ARRIVAL_MODELS.items() if kind.builder not in loads._ENTRIES]
    assert lacking == ["trace"]


@pytest.mark.parametrize("name", MODELS)
def test_a_traced_load_gives_the_chances_of_a_switch_built_for_it(name):
    switch = switch_of(name)
    every = np.float32([0, 1e-6, 0.03, 0.45, HIGHEST.get(name, 1)])
    tables = jax.device_get(jax.jit(jax.vmap(switch.rates_at))(every))
    for index, load in enumerate(np.minimum(every.tolist(), HIGHEST.get(name, 1))):
        table, built = jax.tree.map(lambda a, i=index: a[i], tables), switch_of(name, load).rates
        jax.tree.map(np.testing.assert_array_equal, switch.rates_at(load), built)
        assert jax.tree.map(np.shape, table) == jax.tree.map(np.shape, built)
        assert jax.tree.map(dtype_of, table) == jax.tree.map(dtype_of, built)
        found, wanted = as_chances(table), as_chances(built)
        for entry, exact in wanted.items():
            if "pairs" in entry or "by_" in entry or "half" in entry or "alias" in entry:
                np.testing.assert_allclose(found[entry], exact, atol=2e-6, err_msg=entry)
            else:  # the rarer of an event and its complement, to a word or five digits
                allowed = 2**-30 + 2e-5 * np.minimum(exact, abs(1 - exact)) + 2**-22 * (load > 0.4)
                assert np.all(abs(found[entry] - exact) <= allowed), (entry, load)


@pytest.mark.parametrize("ports", [2, 7, slow(1024)])
def test_an_alias_table_has_its_rows_chances(ports):
    rows = np.random.default_rng(0).exponential(size=(ports, ports)) ** 4
    rows[::2] = named_pattern("hotspot:share=0.9", ports)[::2]
    rows[1::4] = named_pattern("diagonal", ports)[1::4]
    rows /= rows.sum(axis=1, keepdims=True)
    chances = chances_of(np.asarray(jax.jit(traced_alias_table)(np.float32(rows))))
    np.testing.assert_allclose(chances, rows, atol=1e-6, rtol=0)
    assert not chances[rows == 0].any()


@pytest.mark.parametrize("name", ["markov", slow("independent"), slow("messages")])
def test_vmap_over_loads_brings_their_packets_and_voids_those_out_of_range(name):
    switch, slots = switch_of(name), 200

    def run(load, key):
        rates = switch.rates_at(load)

        def one_slot(state, _):
            state, slot = switch.step(rates, state)
            return state, (slot.arrivals.counts, slot.fits)

        counts, fits = jax.lax.scan(one_slot, switch.init(rates, key), length=slots)[1]
        return counts.mean(axis=0), fits

    every = jnp.array([0.2, 0.7, HIGHEST.get(name, 1) + 0.01, -0.1, jnp.nan])
    batched = jax.vmap(jax.vmap(run, (None, 0)), (0, None))
    rates, fits = jax.device_get(jit(batched)(every, jax.random.split(KEY, 64)))
    assert_mean(rates[0], 0.2 * PATTERN)
    assert_mean(rates[1], 0.7 * PATTERN)
    assert fits[:2].all() and not fits[2:].any() and not rates[2:].any()


def test_an_environment_takes_a_traced_load():
    env = qpsjax.pure.environment(pattern=PATTERN, load=0.1)

    def run(load):
        at_load = env.at_load(load)
        idle = jnp.full(4, -1)
        state, seen = jax.lax.scan(
            lambda state, _: at_load.step(state, idle), at_load.reset(KEY)[0], length=99
        )
        return state.queues, seen.extras["fits"]

    queues, fits = jit(jax.vmap(run))(jnp.array([0.5, 2.0]))
    wanted = trace(switch_of("bernoulli", 0.5), 100, keys=KEY[None])["arrivals"].sum(axis=(0, 1))
    np.testing.assert_array_equal(queues, [wanted, 0 * wanted])
    assert fits[0].all() and not fits[1].any()


def test_they_keep_their_fields_and_survive_a_pickle():
    switch, env = switch_of("bernoulli"), qpsjax.pure.environment(pattern=np.eye(2), load=0)
    assert (len(switch), len(env)) == (3, 2)
    switch, env, full = pickle.loads(pickle.dumps((switch, env, env.at_load(1))))
    jax.tree.map(np.testing.assert_array_equal, switch.rates_at(1), switch_of("bernoulli", 1).rates)
    assert [each.reset(KEY)[0].queues.sum() for each in (env, env.at_load(1), full)] == [0, 2, 2]


def test_strict_promotion_and_64_bits_change_no_entry():
    switch = switch_of("markov")
    with jax.enable_x64(), jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        found = jax.eval_shape(switch.rates_at, 0.5)
    assert jax.tree.map(dtype_of, found) == jax.tree.map(dtype_of, switch.rates)


def test_wrong_arguments_say_what_to_do():
    switch, env = switch_of("bernoulli"), qpsjax.pure.environment(ports=4, load=0.5)
    rates, keys = switch.rates, jax.random.split(KEY, 2)
    state, (env_state, timestep) = switch.init(rates, KEY), env.reset(jax.random.PRNGKey(0))
    times = pd.DataFrame({"time": [1, 9], "src": [0, 1], "dst": [1, 0], "packets": [3, 1]})
    replay = qpsjax.pure.switch(arrivals="trace", pattern=times, capacity=4)

    def twice(tree):
        return jax.tree.map(lambda a: jnp.stack([a, a]), tree)

    def traced(function, value=0.5):
        return lambda: jax.jit(function)(value)

    cases = {
        r"such as jax.random.key\(0\)": [
            lambda: env.reset(0),
            lambda: env.reset(None),
            lambda: switch.init(rates, 0),
            lambda: qpsjax.match("qps-1", 0, np.eye(2, dtype=int)),
            traced(env.reset, 0),
            traced(lambda seed: switch.init(rates, seed), 0),
        ],
        "use jax.vmap": [
            lambda: env.reset(keys),
            lambda: env.reset(jax.random.key_data(keys)),
            lambda: switch.init(twice(rates), KEY),
            lambda: switch.step(rates, twice(state)),
            lambda: switch.rates_at([0.3, 0.5]),
            traced(lambda load: switch.rates_at([load, load])),
            traced(env.at_load, np.ones(2)),
        ],
        r"rates_at\(load\)": [
            lambda: switch.init(0.5, KEY),
            lambda: switch.init(KEY, rates),
            lambda: switch.step(state, rates),
            traced(lambda load: qpsjax.pure.switch(load=load)),
            traced(lambda load: qpsjax.pure.environment(load=[load])),
            traced(lambda load: qpsjax.estimate(load=load)),
        ],
        "stack their rates": [
            traced(lambda burst: qpsjax.pure.switch(load=0.5, arrivals="onoff", burst=burst)),
            traced(lambda matrix: qpsjax.pure.switch(load=0.5, pattern=matrix), PATTERN),
        ],
        "ports: cannot be a value that jit": [traced(lambda n: qpsjax.pure.switch(ports=n), 4)],
        "state: must be the state from": [
            lambda: switch.step(rates, (state, None)),
            lambda: env.step(timestep, [0, 1, 2, 3]),
            lambda: env.step((env_state, timestep), [0, 1, 2, 3]),
        ],
        "outputs: must be 4 whole": [lambda: env.step(env_state, None)],
        "another arrival model": [lambda: switch.init(switch_of("chain").rates, KEY)],
        "another number of ports": [
            lambda: switch.step(qpsjax.pure.switch(ports=3, load=0.5).rates, state)
        ],
        "a number from 0 to 1": [lambda: switch.rates_at(1.5), lambda: env.at_load("high")],
        "keep load at or below 0.8": [lambda: switch_of("markov").rates_at(0.9)],
        "one switch for each load": [lambda: replay.rates_at(0.5), traced(replay.rates_at)],
    }
    for message, calls in cases.items():
        for call in calls:
            with pytest.raises(qpsjax.InputError, match=message):
                call()


def test_a_gradient_with_respect_to_the_load_is_refused():
    switch, env = (
        make(ports=2, load=0.5) for make in (qpsjax.pure.switch, qpsjax.pure.environment)
    )

    def backlog(load, weight=1.0):
        rates = switch.rates_at(load)
        return weight * switch.step(rates, switch.init(rates, jax.random.key(0)))[0].slot

    def reward(load):
        return env.at_load(load).reset(jax.random.key(0))[1].reward

    for function in backlog, jax.jit(backlog), reward:
        with pytest.raises(qpsjax.InputError, match="load: has no gradient"):
            jax.grad(function)(0.5)
    assert jax.jit(jax.grad(backlog, argnums=1))(0.5, 1.0) == 1


def test_a_batch_of_2_to_the_31_entries_is_refused():
    switch = qpsjax.pure.switch("rotor", ports=1024, load=0.5)
    env = qpsjax.pure.environment(ports=1024, load=0.5)

    def first_slot(key):
        return switch.step(switch.rates, switch.init(switch.rates, key))[0].queues

    def keys(*shape):
        return jax.eval_shape(lambda: jax.random.split(jax.random.key(0), shape))

    assert jax.eval_shape(jax.vmap(first_slot), keys(2047)).size == 2**31 - 2**20
    too_large = [(first_slot, (2048,)), (jax.vmap(first_slot), (64, 32)), (env.reset, (2048,))]
    for function, shape in too_large:
        with pytest.raises(qpsjax.InputError, match=r"limit is 2\^31 - 1 entries"):
            jax.eval_shape(jax.vmap(function), keys(*shape))
