"""The programs that a simulation runs, each over a mesh of devices."""

import functools
from collections.abc import Callable
from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.random import fold_in
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from qpsjax.engine.introspection import Inspection, Shapes
from qpsjax.engine.slots import Length, ProgramSpec, Replica, Work, run_device
from qpsjax.lowering.compiler import CompileRequest
from qpsjax.lowering.operations import THREEFRY
from qpsjax.lowering.options import Strategy
from qpsjax.lowering.rewrite import rewritten
from qpsjax.model.arrivals import Table
from qpsjax.model.scheduler import Parameters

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


def on_mesh(
    program: Program, spec: ProgramSpec, strategy: Strategy, mesh: Mesh
) -> jax.stages.Wrapped:
    """A program for all devices. Each gets its rows of the last argument, and the others whole."""
    specs = (_SPLIT,) if program is grow else (_WHOLE, _WHOLE, _SPLIT)
    fast = rewritten(
        functools.partial(program, spec), strategy, spec.switch.code_version, spec.tile
    )
    fast.__name__ = f"qpsjax_{program.__name__}"
    # Replicas never talk to each other, so there is nothing for shard_map to check.
    mapped = jax.shard_map(fast, mesh=mesh, in_specs=specs, out_specs=_SPLIT, check_vma=False)
    shardings = tuple(NamedSharding(mesh, spec) for spec in specs)
    return jax.jit(mapped, in_shardings=shardings, out_shardings=by_replica(mesh))


def to_compile(
    program: Program,
    spec: ProgramSpec,
    facts: Inspection,
    strategy: Strategy,
    mesh: Mesh,
    shapes: Shapes,
) -> CompileRequest:
    """The request to compile a program for arguments of these shapes."""

    def lower(strategy: Strategy) -> jax.stages.Lowered:
        return on_mesh(program, spec, strategy, mesh).lower(*shapes.arrays())

    # What a user's code computes stands in for its functions, which may have changed.
    switch = spec.switch
    unseen = {"scheduler": switch.lists_packets, "code_version": None}
    rest = switch._asdict() | unseen | ({"arrivals": None} if switch.arrivals.is_own else {})
    identity: tuple = program, facts.identity, tuple(rest.values()), spec[1:], mesh, shapes
    if program is grow:
        # It only moves buffers, which the other strategies would copy once more on the way.
        strategy = Strategy.PLAIN
        if not switch.lists_packets:  # the inspection saw a user's `reserve` only when empty
            identity += (switch.code_version,)
    return CompileRequest(
        identity, mesh.devices.flat[0].platform, strategy, bool(facts.obstacles), lower
    )
