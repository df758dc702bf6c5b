"""Each operation that the rewrite admits gives what plain JAX gives, by every strategy."""

import collections

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import qpsjax
from qpsjax.lowering import admission, operations, tracing
from qpsjax.lowering.graph import Rules, equations_in, flattened
from qpsjax.lowering.obstacles import obstacles_in
from qpsjax.lowering.options import Strategy, options_for
from qpsjax.lowering.rewrite import replay
from qpsjax.lowering.rules import RULES, rewritten_graph, scatters
from tests.helpers import slow
from tests.lowering import operation_cases as cases
from tests.lowering.operation_cases import FAMILIES, REPLICAS, Inputs

# A strategy, and whether the replicas run in lockstep. Only one kernel lays those out differently.
EVERY_STRATEGY = [
    (Strategy.ONE_KERNEL, False),
    (Strategy.ONE_KERNEL, True),
    (Strategy.PORTABLE, False),
    (Strategy.ACCELERATOR, True),
]
# In the other strategies only the rules are on trial, and XLA's optimiser would just take time.
UNOPTIMISED = {"xla_backend_optimization_level": 0}


def as_one_program(family):
    functions, arguments = zip(*((case[0], case[1:]) for case in family(Inputs(0))), strict=True)

    def program(arguments):
        return [function(*given) for function, given in zip(functions, arguments, strict=True)]

    return program, arguments


def as_numbers(array):
    is_key = jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key)
    return np.asarray(jax.random.key_data(array) if is_key else array)


def replica(arguments, number):
    return jax.tree.map(lambda rows: rows[number], arguments)


def results_in(strategy, in_lockstep, program, arguments):
    given = [arguments] if in_lockstep else [replica(arguments, at) for at in range(REPLICAS)]
    traced = tracing.trace(jax.vmap(program) if in_lockstep else program, given[0])
    options = options_for("cpu", strategy, bool(obstacles_in(traced.jaxpr)))
    compiled = jax.jit(
        lambda arguments: replay(
            traced, strategy, arguments, lockstep=REPLICAS if in_lockstep else 1
        ),
        compiler_options=options if strategy is Strategy.ONE_KERNEL else options | UNOPTIMISED,
    )
    results = [jax.tree.map(as_numbers, compiled(each)) for each in given]
    return results[0] if in_lockstep else jax.tree.map(lambda *rows: np.stack(rows), *results)


def is_changed_by(strategy, graph):
    """The other strategies only replace operations, so without a rule they are plain JAX."""
    rules = RULES[strategy].replacements
    has_rule = (op.name in rules and rules[op.name](op) for op in graph.walk())
    return strategy is Strategy.ONE_KERNEL or any(has_rule)


def assert_as_plain_jax(family, ways):
    program, arguments = as_one_program(family)
    wanted = jax.tree.leaves_with_path(results_in(Strategy.PLAIN, True, program, arguments))
    graph = flattened(tracing.trace(jax.vmap(program), arguments).jaxpr, Rules())
    for way in (way for way in ways if is_changed_by(way[0], graph)):
        results = jax.tree.leaves(results_in(*way, program, arguments))
        for found, (path, plain) in zip(results, wanted, strict=True):
            options = {"err_msg": f"case {jax.tree_util.keystr(path)} in {way}", "strict": True}
            if family is cases.functions_of_floats:  # XLA has several approximations of each
                np.testing.assert_allclose(found, plain, 4 * np.finfo(plain.dtype).eps, **options)
            else:
                np.testing.assert_array_equal(found, plain, **options)


@pytest.mark.parametrize(
    "family",
    [each if each is cases.gradients_of_indexing else slow(each) for each in FAMILIES],
    ids=lambda family: family.__name__,
)
def test_by_every_strategy(family):
    assert_as_plain_jax(family, EVERY_STRATEGY)


@pytest.mark.slow
@pytest.mark.parametrize(
    "family",
    [cases.conversions, cases.gathers, cases.scatters, cases.random_numbers],
    ids=lambda family: family.__name__,
)
def test_with_64_bits(family):
    with jax.enable_x64():
        assert_as_plain_jax(family, [(Strategy.ONE_KERNEL, True), (Strategy.PORTABLE, True)])


@pytest.mark.slow
def test_the_cases_hold_all_that_is_admitted():
    seen = collections.defaultdict(set)
    for family in FAMILIES:
        program, arguments = as_one_program(family)
        jaxpr = tracing.trace(program, replica(arguments, 0)).jaxpr
        for eqn in [*equations_in(jaxpr), *(op.eqn for op in flattened(jaxpr, Rules()).walk())]:
            seen[eqn.primitive.name] |= eqn.params.keys()
            assert not operations.untested_parameters(eqn) or eqn.primitive.name not in admitted()
    # Each release of JAX that is supported lacks a few of them.
    assert admitted() - seen.keys() <= {"log2"}
    listed = operations.TESTED_PARAMETERS
    unseen = set().union(*(listed[name] - seen[name] for name in listed))
    assert unseen in ({"ft_in", "ft_out", "is_stable", "num_streams"}, {"num_carry", "num_consts"})


def admitted():
    with_rules = (name for rules in RULES.values() for table in rules for name in table)
    return {*admission.HELD_BY_A_KERNEL, *with_rules}


@pytest.mark.parametrize(
    ("name", "function"),
    [
        ("sort", jnp.sort),
        ("reshape", lambda x: x.reshape(2, 2)),
        ("scan", lambda x: lax.scan(lambda now, row: (now + row, now), x[0], x, unroll=True)),
    ],
)
def test_a_parameter_that_no_test_covers_takes_the_plain_route(name, function, monkeypatch):
    jaxpr = tracing.trace(function, np.arange(4)).jaxpr
    assert not obstacles_in(jaxpr)
    monkeypatch.setitem(operations.TESTED_PARAMETERS, name, frozenset())
    graph = rewritten_graph(Strategy.ONE_KERNEL, jaxpr)
    assert [(op.name, op.bodies) for op in admission.left_to_xla(graph)] == [(name, [])]
    assert name in obstacles_in(jaxpr)[0]


def test_only_qpsjaxs_own_promise_of_indices_in_range_is_trusted():
    """Its scatters would be slower if JAX stopped saying which line made an operation."""

    def trusted(function, *arguments):
        graph = flattened(tracing.trace(jax.vmap(function), *arguments).jaxpr, Rules())
        promise = lax.GatherScatterMode.PROMISE_IN_BOUNDS
        promises = (op for op in graph.walk() if op.params.get("mode") == promise)
        return {scatters._is_qpsjaxs_own(op) for op in promises if "scatter" in op.name}

    switch, keys = qpsjax.pure.switch(ports=4, load=0.5), jax.random.split(jax.random.key(0))
    assert trusted(lambda key: switch.step(switch.rates, switch.init(switch.rates, key)), keys) == {
        True
    }
    square = np.eye(2, dtype=np.int32)
    assert trusted(lambda x: x.at[x].add(1, mode="promise_in_bounds"), square) == {False}
