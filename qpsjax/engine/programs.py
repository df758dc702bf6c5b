"""The compiled programs: `vmap` over replicas, `lax.scan` over slots, a mesh over devices."""

import functools
from collections.abc import Callable
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from qpsjax.engine import cache, stalls
from qpsjax.engine import tally as tallies
from qpsjax.engine.tally import Tally
from qpsjax.model.arrivals import Table
from qpsjax.model.kernels import as_one_kernel, compiler_options, pinning_layouts
from qpsjax.model.randomness import THREEFRY, fold_in
from qpsjax.model.switch import Switch, SwitchState

REPLICA_AXIS = "replicas"
_SPLIT, _WHOLE = PartitionSpec(REPLICA_AXIS), PartitionSpec()


def by_replica(mesh: Mesh) -> NamedSharding:
    return NamedSharding(mesh, _SPLIT)


def everywhere(mesh: Mesh) -> NamedSharding:
    return NamedSharding(mesh, _WHOLE)


class Replica(NamedTuple):
    switch: SwitchState
    watch: stalls.Watch


class Identity(NamedTuple):
    """What sets a replica apart. Those with one number see the same packets."""

    number: Any
    parameters: Any = None  # of its scheduler


class Shape(NamedTuple):
    """Everything about a chunk that is fixed at compile time, besides array shapes."""

    switch: Switch
    tile: int  # replicas in lockstep; a device takes its tiles one after another
    stride: int  # slots per scan; the number of scans is traced, so any length shares a program
    bins: int  # of the delay histogram; 0 without tails
    controlled: bool = False
    one_kernel: bool = False


class _Work(NamedTuple):
    """What one point is to do in a chunk: equal pieces of slots, each with a report of its own."""

    table: Table
    closes: Any  # (most pieces,) whether each piece ends a block


def slots_per_turn(switch: Switch) -> int:
    """On an accelerator, short slots are unrolled: neighbours then share a third of their kernels.

    Only the packet sampler makes a slot short. Others would gain little, and compile for long.
    """
    has_sampler = switch.trusted and switch.scheduler.reserve and switch.arrivals.one_per_input
    return 4 if has_sampler and switch.fabric.speedup == 1 else 1


def _run_tile(shape: Shape, length: Array, work: _Work, replicas: Replica) -> tuple[Replica, Any]:
    """`length` is the pieces, and the strides in each. A tile of one has no batch axis."""
    switch = shape.switch
    lockstep: Callable[..., Callable[..., Any]] = jax.vmap if shape.tile > 1 else _alone

    def one_slot(*carry: Any) -> tuple:
        clock = carry[0].slot.reshape(-1)[0]

        @lockstep
        def each(before: SwitchState, served: Array, tally: Tally) -> tuple:
            drawn = switch.draw(work.table, before)
            after, slot = switch.serve(before, drawn, clock)
            tally = tallies.add(tally, before, drawn, after, slot)
            return after, stalls.note(served, slot.outputs), tally

        return each(*carry)

    def one_stride(_: Array, carry: tuple) -> tuple:
        if shape.stride == 1:
            return one_slot(*carry)
        unroll = slots_per_turn(switch)
        return lax.scan(
            lambda now, _: (one_slot(*now), None), carry, None, shape.stride, unroll=unroll
        )[0]

    def all_strides(carry: tuple) -> tuple:
        return lax.fori_loop(0, length[1], one_stride, carry)

    @lockstep
    def begin(replica: Replica) -> tuple:
        tally = tallies.empty(switch, replica.switch, shape.bins, shape.controlled)
        return replica.switch, replica.watch.served, tally

    def one_piece(index: Array, carry: tuple[Replica, Array]) -> tuple[Replica, Array]:
        @lockstep
        def end(
            state: SwitchState, served: Array, tally: Tally, since: Array, reports: Array
        ) -> tuple:
            watch = stalls.close_block(stalls.Watch(served, since), state, work.closes[index])
            report = tallies.report(tally, state, watch)
            return Replica(state, watch), lax.dynamic_update_index_in_dim(reports, report, index, 0)

        start = begin(carry[0])
        done = as_one_kernel(all_strides, start) if shape.one_kernel else all_strides(start)
        return end(*done, carry[0].watch.since, carry[1])

    blank = lockstep(
        lambda _: tallies.blank_reports(len(work.closes), switch, shape.bins, shape.controlled)
    )
    return lax.fori_loop(0, length[0], one_piece, (replicas, blank(replicas.switch.slot)))


def _alone(function: Callable[..., Any]) -> Callable[..., Any]:
    return function


def _run_device(shape: Shape, length: Array, work: _Work, replicas: Replica) -> Any:
    run_tile = functools.partial(_run_tile, shape, length, work)
    count = len(replicas.switch.slot)
    axes = tuple(size for size in (count // shape.tile, shape.tile) if size > 1)
    tiled = jax.tree.map(lambda leaf: leaf.reshape(axes + leaf.shape[1:]), replicas)
    with pinning_layouts(True):
        done = lax.map(run_tile, tiled) if count > shape.tile else run_tile(tiled)
    return jax.tree.map(lambda leaf: leaf.reshape(count, *leaf.shape[len(axes) :]), done)


def orders(pieces: int, strides: int, closes: np.ndarray) -> np.ndarray:
    """All that changes from call to call, as one transfer. `closes` is (points, most pieces)."""
    return np.array([pieces, strides, *closes.flat], np.int32)


def chunk_program(shape: Shape, mesh: Mesh) -> Any:
    """(orders, table per point, replicas per point) -> (replicas per point, reports).

    The reports are one array, by replica, point and piece.
    """

    def run_points(orders: Array, tables: list[Table], replicas: list[Replica]) -> tuple:
        run = functools.partial(_run_device, shape, orders[:2])
        closes = orders[2:].reshape(len(tables), -1) != 0
        if len(tables) == 1:
            after, reports = run(_Work(tables[0], closes[0]), replicas[0])
            return [after], reports[:, None]
        table, before = jax.tree.map(
            lambda *all: jnp.stack(all), *zip(tables, replicas, strict=True)
        )
        after, reports = jax.vmap(run, out_axes=(0, 1))(_Work(table, closes), before)
        return [jax.tree.map(itemgetter(at), after) for at in range(len(tables))], reports

    return _on_mesh(run_points, mesh, (_WHOLE, _WHOLE, _SPLIT))


def start_program(switch: Switch, mesh: Mesh) -> Any:
    """(seed, table, identities) -> empty switches. A replica's key comes from its number."""

    def start(seed: Array, table: Table, identity: Identity) -> Replica:
        key = jax.random.wrap_key_data(jnp.stack([jnp.zeros_like(seed), seed]), impl=THREEFRY)
        state = switch.init(table, fold_in(key, identity.number), identity.parameters)
        return Replica(state, stalls.empty(switch.ports))

    return _on_mesh(jax.vmap(start, (None, None, 0)), mesh, (_WHOLE, _WHOLE, _SPLIT))


def grow_program(switch: Switch, mesh: Mesh) -> Any:
    grow = jax.vmap(lambda replica: replica._replace(switch=switch.reserve(replica.switch)))
    return _on_mesh(grow, mesh, (_SPLIT,))


def _on_mesh(function: Callable[..., Any], mesh: Mesh, specs: tuple[PartitionSpec, ...]) -> Any:
    # Replicas never talk to each other, so there is nothing for shard_map to check.
    mapped = jax.shard_map(function, mesh=mesh, in_specs=specs, out_specs=_SPLIT, check_vma=False)
    shardings = tuple(NamedSharding(mesh, spec) for spec in specs)
    return jax.jit(mapped, in_shardings=shardings, out_shardings=by_replica(mesh))


@functools.lru_cache(maxsize=256)
def _compiled(build: Callable[..., Any], static: Any, mesh: Mesh, tree: Any, leaves: tuple) -> Any:
    def compile(static: Any = static) -> Any:
        lowered = build(static, mesh).lower(*jax.tree.unflatten(tree, leaves))
        try:
            return lowered.compile(compiler_options(mesh.devices.flat[0].platform))
        except jax.errors.JaxRuntimeError:
            if not getattr(static, "one_kernel", False):
                raise
            # XLA does not promise that form. The ordinary one gives the same numbers.
            return compile(static._replace(one_kernel=False))

    switch, others = (static, ()) if isinstance(static, Switch) else (static[0], static[1:])
    name = switch.name and repr((build.__name__, switch[2:], others, leaves))
    return cache.cached(name, mesh, compile)


def compiled(build: Callable[..., Any], static: Any, mesh: Mesh, *arguments: Any) -> Any:
    """One of the programs above, compiled ahead of time so that compiling can be timed apart."""
    leaves, tree = jax.tree.flatten(arguments)
    shapes = tuple(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves)
    return _compiled(build, static, mesh, tree, shapes)
