"""The compiled programs: `vmap` over replicas, `lax.scan` over slots, a mesh over devices."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from qpsjax.engine import tally as tallies
from qpsjax.model.arrivals import Table
from qpsjax.model.batching import compiler_options
from qpsjax.model.randomness import THREEFRY, fold_in
from qpsjax.model.switch import Switch, SwitchState

REPLICA_AXIS = "replicas"
_SPLIT, _WHOLE = PartitionSpec(REPLICA_AXIS), PartitionSpec()


def by_replica(mesh: Mesh) -> NamedSharding:
    return NamedSharding(mesh, _SPLIT)


def everywhere(mesh: Mesh) -> NamedSharding:
    return NamedSharding(mesh, _WHOLE)


class Shape(NamedTuple):
    """Everything about a chunk that is fixed at compile time, besides array shapes."""

    switch: Switch
    tile: int  # replicas in lockstep; a device takes its tiles one after another
    stride: int  # slots per scan; the number of scans is traced, so any length shares a program
    bins: int  # of the delay histogram; 0 without tails


def _run_tile(shape: Shape, strides: Array, table: Table, states: SwitchState) -> tuple[Any, Any]:
    def one_slot(state: SwitchState, tally: tallies.Tally) -> tuple[SwitchState, tallies.Tally]:
        state, slot = shape.switch.step(table, state)
        return state, tallies.add(tally, state, slot)

    def one_stride(_: Array, carry: Any) -> Any:
        def body(now: Any, _: None) -> tuple[Any, None]:
            return jax.vmap(one_slot)(*now), None

        return lax.scan(body, carry, length=shape.stride)[0]

    tally = jax.vmap(lambda _: tallies.empty(shape.switch.ports, shape.bins))(states.slot)
    states, tally = lax.fori_loop(0, strides, one_stride, (states, tally))
    return states, jax.vmap(tallies.report)(tally, states)


def _run_device(shape: Shape, strides: Array, table: Table, states: SwitchState) -> Any:
    run_tile = functools.partial(_run_tile, shape, strides, table)
    tiles = len(states.slot) // shape.tile
    if tiles == 1:
        return run_tile(states)
    tiled = jax.tree.map(lambda leaf: leaf.reshape(tiles, shape.tile, *leaf.shape[1:]), states)
    return jax.tree.map(lambda leaf: lax.collapse(leaf, 0, 2), lax.map(run_tile, tiled))


def chunk_program(shape: Shape, mesh: Mesh) -> Any:
    """(strides, a table per point, a batch of states per point) -> (states, report) per point."""

    def run_points(strides: Array, tables: list[Table], states: list[SwitchState]) -> list[Any]:
        run = functools.partial(_run_device, shape, strides)
        if len(tables) == 1:
            return [run(tables[0], states[0])]
        stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *zip(tables, states, strict=True))
        results = jax.vmap(run)(*stacked)
        return [jax.tree.map(lambda leaf, at=at: leaf[at], results) for at in range(len(tables))]

    return _on_mesh(run_points, mesh, (_WHOLE, _WHOLE, _SPLIT))


def start_program(switch: Switch, mesh: Mesh) -> Any:
    """(seed, table, replica numbers) -> empty switches. A replica's key comes from its number."""

    def start(seed: Array, table: Table, numbers: Array) -> SwitchState:
        key = jax.random.wrap_key_data(jnp.stack([jnp.zeros_like(seed), seed]), impl=THREEFRY)
        return jax.vmap(lambda number: switch.init(table, fold_in(key, number)))(numbers)

    return _on_mesh(start, mesh, (_WHOLE, _WHOLE, _SPLIT))


def grow_program(switch: Switch, mesh: Mesh) -> Any:
    return _on_mesh(jax.vmap(switch.reserve), mesh, (_SPLIT,))


def _on_mesh(function: Callable[..., Any], mesh: Mesh, specs: tuple[PartitionSpec, ...]) -> Any:
    # Replicas never talk to each other, so there is nothing for shard_map to check.
    mapped = jax.shard_map(function, mesh=mesh, in_specs=specs, out_specs=_SPLIT, check_vma=False)
    shardings = tuple(NamedSharding(mesh, spec) for spec in specs)
    return jax.jit(mapped, in_shardings=shardings, out_shardings=by_replica(mesh))


@functools.lru_cache(maxsize=256)
def _compiled(build: Callable[..., Any], static: Any, mesh: Mesh, tree: Any, leaves: tuple) -> Any:
    lowered = build(static, mesh).lower(*jax.tree.unflatten(tree, leaves))
    return lowered.compile(compiler_options(mesh.devices.flat[0].platform))


def compiled(build: Callable[..., Any], static: Any, mesh: Mesh, *arguments: Any) -> Any:
    """One of the programs above, compiled ahead of time so that compiling can be timed apart."""
    leaves, tree = jax.tree.flatten(arguments)
    shapes = tuple(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves)
    return _compiled(build, static, mesh, tree, shapes)
