"""Runs a switch in plain JAX and in the engine's own programs, and tells whether they agree."""

import collections
import enum
import functools
from collections.abc import Callable, Iterator
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from qpsjax.engine import programs, sizing
from qpsjax.engine.devices import Hardware
from qpsjax.engine.introspection import Shapes, inspected
from qpsjax.engine.slots import ProgramSpec
from qpsjax.lowering import compiler, tracing
from qpsjax.lowering.identity import is_repeatable
from qpsjax.lowering.rounding import with_other_rounding
from qpsjax.model.arrivals import Table
from qpsjax.model.state import SwitchState
from qpsjax.model.switch import Switch

_LEAST_REPLICAS = 8
_ACCELERATOR_REPLICAS = 32  # a run has thousands, which would be slow to compare in every slot
# Each breaks a tie between two floats the other way with a chance of about a half.
_ROUNDING_TRIALS = 64
# Trials are slow, so after rounding has explained this many differences, the like are not tried.
_ENOUGH_EXPLAINED = 100
_LAST_BITS = 16  # times the precision of a float: a difference that needs no explanation


class EnginePrograms:
    """The programs that a run of a switch uses, for one of this process's devices.

    On a CPU a run takes small switches in lockstep, or in turn if it has few, so both are here.
    They are called without a `Simulation`, which would wait for the other processes of a job.
    """

    def __init__(self, switch: Switch, table: Table, seed: int) -> None:
        device = jax.local_devices()[0]
        hardware = Hardware((device,), 0, is_cpu=device.platform == "cpu")
        tiles = [_ACCELERATOR_REPLICAS]
        if hardware.is_cpu:
            usual = sizing.default_replicas(switch, table, hardware, automatic=False)
            usual = sizing.padded_replicas(usual, switch, table, hardware)
            # What no kernel holds may be a call to Python, which is slow for each replica.
            most = _LEAST_REPLICAS if inspected(switch, table).obstacles else usual
            tiles = sorted({1, sizing.tile(switch, table, usual, 1, hardware, most)})
        replicas = tiles[-1] * -(-_LEAST_REPLICAS // tiles[-1])

        def request(
            program: programs.Program, tile: int, *arguments: Any
        ) -> compiler.CompileRequest:
            facts, shapes = inspected(switch, table), Shapes.of(arguments)
            spec = ProgramSpec(switch, tile, 1, sizing.report_words(switch, table))
            return programs.to_compile(
                program, spec, facts, hardware.strategy, hardware.mesh, shapes
            )

        individuals = programs.Individuals(np.arange(replicas, dtype=np.uint32))
        start = np.uint32(seed % 2**32), table, individuals
        self._empty = compiler.compiled(request(programs.start, 1, *start))(*start)
        self._one_slot = programs.chunk_plan(1, 1, np.zeros((1, 1), bool))
        chunk = self._one_slot, [table], [self._empty]
        self._chunks = [request(programs.chunk, tile, *chunk) for tile in tiles]

    @property
    def initial_states(self) -> SwitchState:
        """The empty switches, with a row for each replica."""
        return self._empty.switch

    def next_states(self, table: Table, states: SwitchState) -> list[SwitchState]:
        """The states one slot later, by each of the programs."""
        for request in self._chunks:  # the first time, they compile side by side
            compiler.start_compiling(request)
        arguments = self._one_slot, [table], [self._empty._replace(switch=states)]
        chunks = (compiler.compiled(request)(*arguments) for request in self._chunks)
        return [chunk.replicas[0].switch for chunk in chunks]


class Cause(enum.Enum):
    """Why the results of two programs differ."""

    ROUNDING = enum.auto()  # plain JAX's result changes too, if its floats are rounded otherwise
    UNREPEATABLE = enum.auto()  # two calls in plain JAX need not agree either
    UNEXPLAINED = enum.auto()


class Difference(NamedTuple):
    """A replica whose two results are not the same."""

    cause: Cause
    replica: int
    plain: Any  # as NumPy arrays
    compiled: Any


_words_of_keys = jax.jit(jax.random.key_data)


def _on_host(results: Any) -> Any:
    def as_numbers(array: jax.Array) -> np.ndarray:
        return np.asarray(array if isinstance(array.dtype, np.dtype) else _words_of_keys(array))

    return jax.tree.map(as_numbers, results)


def _is_float(array: np.ndarray) -> bool:
    return jnp.issubdtype(array.dtype, jnp.inexact)


def _is_close(found: np.ndarray, wanted: np.ndarray, trials: np.ndarray | None = None) -> bool:
    """Equal, or for floats as near as the last bits, or as the trials with other rounding are."""
    if (is_equal := np.array_equal(found, wanted)) or not _is_float(wanted):
        return is_equal
    precision = float(jnp.finfo(wanted.dtype).eps)
    found, wanted = found.astype(complex), wanted.astype(complex)
    with np.errstate(invalid="ignore"):
        spread = 0 if trials is None else abs(trials.astype(complex) - wanted).max(axis=0)
        is_near = abs(found - wanted) <= 2 * spread + _LAST_BITS * precision * abs(wanted)
    is_same = (found == wanted) | (np.isnan(found) & np.isnan(wanted))
    return bool((is_same | (is_near & np.isfinite(wanted))).all())


def _all_close(*results: Any) -> bool:
    return jax.tree.all(jax.tree.map(_is_close, *results))


def _integers_differ(found: Any, wanted: Any) -> bool:
    pairs = zip(jax.tree.leaves(found), jax.tree.leaves(wanted), strict=True)
    return any((first != second).any() for first, second in pairs if not _is_float(second))


def _rounding_trials(traced: tracing.TracedFunction, *arguments: Any) -> Any:
    """A row of results for each of several ways to round a function's floats."""
    keys = jax.random.split(jax.random.key(0), _ROUNDING_TRIALS)
    return lax.map(lambda key: with_other_rounding(traced, key, *arguments), keys)


class Comparison:
    """Finds and explains the differences between two compilations of `function(table, state)`."""

    def __init__(self, function: Callable[[Table, SwitchState], Any], code_version: int) -> None:
        self._function, self._code_version = function, code_version
        self._rounding_trials: Callable[..., Any] | None = None  # made at the first difference
        # By whether only floats differed, so that a noisy state cannot hide a wrong schedule.
        self._explained: collections.Counter[bool] = collections.Counter()

    def _cause(
        self, table: Table, states: SwitchState, replica: int, plain: Any, compiled: Any
    ) -> Cause | None:
        """None if only floats differ, and no more than their rounding explains."""
        only_floats = not _integers_differ(compiled, plain)
        if self._explained[only_floats] >= _ENOUGH_EXPLAINED:
            return None
        self._explained[only_floats] += 1
        state = jax.tree.map(itemgetter(replica), states)
        if self._rounding_trials is None:
            traced = tracing.trace(self._function, table, state, code_version=self._code_version)
            if not is_repeatable(traced.jaxpr):
                return Cause.UNREPEATABLE
            self._rounding_trials = jax.jit(functools.partial(_rounding_trials, traced))
        trials = _on_host(self._rounding_trials(table, state))
        if _all_close(compiled, plain, trials):
            return None
        return Cause.ROUNDING if _integers_differ(trials, plain) else Cause.UNEXPLAINED

    def differences(
        self, table: Table, states: SwitchState, plain: Any, compiled: Any
    ) -> Iterator[Difference]:
        """The replicas in which two results differ. All but `table` have a row for each replica."""
        plain, compiled = _on_host((plain, compiled))
        if _all_close(compiled, plain):
            return
        for replica in range(len(states.slot)):
            rows = jax.tree.map(itemgetter(replica), (plain, compiled))
            if not _all_close(*rows) and (cause := self._cause(table, states, replica, *rows)):
                yield Difference(cause, replica, *rows)
