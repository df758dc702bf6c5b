"""The programs that a simulation runs, each over a mesh of devices."""

import dataclasses
import functools
from collections.abc import Callable
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.random import fold_in
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from qpsjax.engine.introspection import Inspection, Shapes
from qpsjax.engine.slots import Length, ProgramSpec, Replica, Work, run_device
from qpsjax.lowering import exports, tracing
from qpsjax.lowering.compiler import CompileRequest
from qpsjax.lowering.identity import Identity
from qpsjax.lowering.operations import THREEFRY
from qpsjax.lowering.options import Strategy
from qpsjax.lowering.rewrite import rewritten
from qpsjax.model.arrivals import Table
from qpsjax.model.scheduler import Parameters
from qpsjax.model.switch import Switch

REPLICA_AXIS = "replicas"
_SPLIT, _WHOLE = PartitionSpec(REPLICA_AXIS), PartitionSpec()


def by_replica(mesh: Mesh) -> NamedSharding:
    """The sharding of an array with a row per replica."""
    return NamedSharding(mesh, _SPLIT)


def everywhere(mesh: Mesh) -> NamedSharding:
    """The sharding of an array that every device has whole."""
    return NamedSharding(mesh, _WHOLE)


class Individuals(NamedTuple):
    """What sets replicas apart, a row each. Those with one number see the same packets."""

    number: Array | np.ndarray
    parameters: Parameters = None  # of its scheduler


class Chunk(NamedTuple):
    """What a chunk gives."""

    replicas: list[Replica]  # by point
    reports: Array  # by replica, point and segment


def chunk_plan(segments: int, strides: int, ends_block: np.ndarray) -> np.ndarray:
    """All that changes from call to call, as one transfer. `ends_block` has a row per point."""
    return np.array([segments, strides, *ends_block.flat], np.int32)


def chunk(spec: ProgramSpec, plan: Array, tables: list[Table], replicas: list[Replica]) -> Chunk:
    """The program that advances the replicas of several points."""
    run = functools.partial(run_device, spec, Length(*plan[:2]))
    ends_block = plan[2:].reshape(len(tables), -1) != 0
    if len(tables) == 1:
        after, reports = run(Work(tables[0], ends_block[0]), replicas[0])
        return Chunk([after], reports[:, None])
    table, before = jax.tree.map(lambda *all: jnp.stack(all), *zip(tables, replicas, strict=True))
    after, reports = jax.vmap(run)(Work(table, ends_block), before)
    return Chunk(
        [jax.tree.map(itemgetter(at), after) for at in range(len(tables))], reports.swapaxes(0, 1)
    )


def start(spec: ProgramSpec, seed: Array, table: Table, individuals: Individuals) -> Replica:
    """The program that makes empty switches. A replica's key comes from its number."""
    key = jax.random.wrap_key_data(jnp.stack([jnp.zeros_like(seed), seed]), impl=THREEFRY)

    def empty(individual: Individuals) -> Replica:
        state = spec.switch.init(table, fold_in(key, individual.number), individual.parameters)
        return Replica.of(spec.switch, state)

    return jax.vmap(empty)(individuals)


def grow(spec: ProgramSpec, replicas: Replica) -> Replica:
    """The program that gives switches larger buffers."""
    return replicas._replace(switch=jax.vmap(spec.switch.reserve)(replicas.switch))


Program = Callable[..., tuple]


def _mapped(program: Program, spec: ProgramSpec, strategy: Strategy, mesh: Mesh) -> Program:
    fast = rewritten(
        functools.partial(program, spec), strategy, spec.switch.code_version, spec.tile
    )
    # Replicas never talk to each other, so there is nothing for shard_map to check.
    return jax.shard_map(
        fast, mesh=mesh, in_specs=_splits(program), out_specs=_SPLIT, check_vma=False
    )


def _splits(program: Program) -> tuple[PartitionSpec, ...]:
    """Each device gets its rows of the last argument, and the others whole."""
    return (_SPLIT,) if program is grow else (_WHOLE, _WHOLE, _SPLIT)


def _jitted(program: Program, mapped: Program, mesh: Mesh) -> jax.stages.Wrapped:
    mapped.__name__ = f"qpsjax_{program.__name__}"
    shardings = tuple(NamedSharding(mesh, split) for split in _splits(program))
    return jax.jit(mapped, in_shardings=shardings, out_shardings=by_replica(mesh))


def on_mesh(
    program: Program, spec: ProgramSpec, strategy: Strategy, mesh: Mesh
) -> jax.stages.Wrapped:
    """A program for all devices."""
    return _jitted(program, _mapped(program, spec, strategy, mesh), mesh)


@functools.lru_cache(maxsize=256)
def _layout(switch: Switch, state: Shapes) -> Replica:
    return jax.eval_shape(functools.partial(Replica.of, switch), state.arrays())


def layout(switch: Switch, facts: Inspection) -> Replica:
    """The shapes and types of one replica."""
    return _layout(switch, Shapes.of(facts.state))


def _result_like(program: Program, switch: Switch, facts: Inspection, arguments: tuple) -> Any:
    """The structure and types of a program's result, or None if only a trace can tell."""
    if program is chunk:
        plan, _, replicas = arguments
        return Chunk(replicas, reports=plan)  # both are 32-bit integers
    return layout(switch, facts) if program in (start, grow) else None


def _settings_of(switch: Switch) -> tuple:
    """A switch without its functions, which may have changed. Its inspection stands in for them."""
    meters = (
        (
            type(meter).__name__,
            *(getattr(meter, f.name) for f in dataclasses.fields(meter) if f.compare),
        )
        for meter in switch.meters
    )
    plain = {
        "scheduler": switch.lists_packets,
        "arrivals": tuple(callable(part) or part for part in switch.arrivals),
        "code_version": None,
        "meters": tuple(meters),
    }
    return tuple((switch._asdict() | plain).values())


@functools.lru_cache(maxsize=256)
def _identity_of(program: Program, spec: ProgramSpec, arguments: Shapes) -> Identity:
    whole, version = functools.partial(program, spec), spec.switch.code_version
    return Identity(tracing.trace(whole, *arguments.arrays(), code_version=version))


def to_compile(
    program: Program,
    spec: ProgramSpec,
    facts: Inspection,
    strategy: Strategy,
    mesh: Mesh,
    shapes: Shapes,
) -> CompileRequest:
    """The request to compile a program for arguments of these shapes."""
    switch, platform, digest = spec.switch, mesh.devices.flat[0].platform, facts.digest
    settings: tuple = _settings_of(switch), spec[1:]
    code = facts.identity
    has_parameters = program is start and shapes.arrays()[-1].parameters is not None
    if not switch.trusted and (has_parameters or program is grow):
        # The inspection saw `init` without the replicas' parameters, and `reserve` only when empty.
        code = _identity_of(program, spec, shapes)
        digest = code.digest if digest and code.is_portable else None
    if program is grow:
        # It only moves buffers, which the other strategies would copy once more on the way.
        strategy = Strategy.PLAIN

    def as_given(mapped: Program) -> jax.stages.Lowered:
        return _jitted(program, mapped, mesh).lower(*shapes.arrays())

    def lower(strategy: Strategy) -> jax.stages.Lowered:
        mapped, arguments = _mapped(program, spec, strategy, mesh), shapes.arrays()
        if not (digest and (result := _result_like(program, switch, facts, arguments))):
            return as_given(mapped)
        description = program.__name__, digest, settings, strategy, mesh.size, shapes.leaves
        return exports.lowered(as_given, mapped, repr(description), arguments, result, platform)

    identity = program, code, settings, mesh, shapes
    has_obstacles = bool(facts.obstacles)
    return CompileRequest(identity, platform, strategy, has_obstacles, lower, facts.scatters_floats)
