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

from qpsjax.engine.reading import Reading, Shapes
from qpsjax.engine.slots import Length, Replica, Shape, Work, run_device
from qpsjax.lowering.compiler import CompileRequest
from qpsjax.lowering.operations import THREEFRY
from qpsjax.lowering.options import Strategy
from qpsjax.lowering.rewrite import rewritten
from qpsjax.model.arrivals import Table
from qpsjax.model.scheduler import Parameters

REPLICA_AXIS = "replicas"
_SPLIT, _WHOLE = PartitionSpec(REPLICA_AXIS), PartitionSpec()


def by_replica(mesh: Mesh) -> NamedSharding:
    return NamedSharding(mesh, _SPLIT)


def everywhere(mesh: Mesh) -> NamedSharding:
    return NamedSharding(mesh, _WHOLE)


class Individuals(NamedTuple):
    """What sets replicas apart, a row each. Those with one number see the same packets."""

    number: Array | np.ndarray
    parameters: Parameters = None  # of its scheduler


class Chunk(NamedTuple):
    replicas: list[Replica]  # by point
    reports: Array  # by replica, point and piece


def orders(pieces: int, strides: int, closes: np.ndarray) -> np.ndarray:
    """All that changes from call to call, as one transfer. `closes` is (points, most pieces)."""
    return np.array([pieces, strides, *closes.flat], np.int32)


def chunk(shape: Shape, orders: Array, tables: list[Table], replicas: list[Replica]) -> Chunk:
    run = functools.partial(run_device, shape, Length(*orders[:2]))
    closes = orders[2:].reshape(len(tables), -1) != 0
    if len(tables) == 1:
        after, reports = run(Work(tables[0], closes[0]), replicas[0])
        return Chunk([after], reports[:, None])
    table, before = jax.tree.map(lambda *all: jnp.stack(all), *zip(tables, replicas, strict=True))
    after, reports = jax.vmap(run)(Work(table, closes), before)
    return Chunk(
        [jax.tree.map(itemgetter(at), after) for at in range(len(tables))], reports.swapaxes(0, 1)
    )


def start(shape: Shape, seed: Array, table: Table, individuals: Individuals) -> Replica:
    """Empty switches. A replica's key comes from its number."""
    key = jax.random.wrap_key_data(jnp.stack([jnp.zeros_like(seed), seed]), impl=THREEFRY)

    def empty(one: Individuals) -> Replica:
        state = shape.switch.init(table, fold_in(key, one.number), one.parameters)
        return Replica.of(shape.switch, state)

    return jax.vmap(empty)(individuals)


def grow(shape: Shape, replicas: Replica) -> Replica:
    return replicas._replace(switch=jax.vmap(shape.switch.reserve)(replicas.switch))


Program = Callable[..., tuple]


def on_mesh(program: Program, shape: Shape, form: Strategy, mesh: Mesh) -> jax.stages.Wrapped:
    """A program's last argument has a row per replica, and each device gets the others whole."""
    specs = (_SPLIT,) if program is grow else (_WHOLE, _WHOLE, _SPLIT)
    fast = rewritten(functools.partial(program, shape), form, shape.switch.moment, shape.tile)
    fast.__name__ = f"qpsjax_{program.__name__}"
    # Replicas never talk to each other, so there is nothing for shard_map to check.
    mapped = jax.shard_map(fast, mesh=mesh, in_specs=specs, out_specs=_SPLIT, check_vma=False)
    shardings = tuple(NamedSharding(mesh, spec) for spec in specs)
    return jax.jit(mapped, in_shardings=shardings, out_shardings=by_replica(mesh))


def order(
    program: Program, shape: Shape, reading: Reading, form: Strategy, mesh: Mesh, arguments: Shapes
) -> CompileRequest:
    def lower(form: Strategy) -> jax.stages.Lowered:
        return on_mesh(program, shape, form, mesh).lower(*arguments.arrays())

    # What the scheduler computes stands in for its functions, which may have changed.
    identity: tuple = program, reading.identity, shape.switch.frame, shape[1:], mesh, arguments
    if program is grow:
        # It only moves buffers, which the other forms would copy once more on the way.
        form = Strategy.PLAIN
        if not shape.switch.lists_packets:  # the reading saw a user's `reserve` only when empty
            identity += (shape.switch.moment,)
    return CompileRequest(
        identity, mesh.devices.flat[0].platform, form, bool(reading.obstacles), lower
    )
