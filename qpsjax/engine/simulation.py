"""A batch of independent switches under one traffic, advanced a chunk of slots at a time."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from qpsjax import limits
from qpsjax.engine import delay_bins, programs, sizing
from qpsjax.engine.devices import Hardware, to_devices, to_host
from qpsjax.engine.tally import COUNTS, Report
from qpsjax.engine.totals import Totals, from_report
from qpsjax.errors import InputError, QpsjaxError
from qpsjax.model.switch import Switch
from qpsjax.model.traffic import Traffic

# An accelerator runs a loop of known length without asking the host whether to go on.
STRIDE = 32


class OutOfRoom(QpsjaxError):
    """The queues of `simulation` cannot grow any further. Its state is that before the chunk."""

    def __init__(self, simulation: "Simulation", reason: str) -> None:
        super().__init__(reason)
        self.simulation = simulation


def _count(report: Report, name: str) -> Any:
    return report.counts[..., COUNTS.index(name)]


def _name(path: Any) -> str:
    return jax.tree_util.keystr(path[1:])  # a replica's two parts have no field in common


def _is_key(leaf: jax.Array) -> bool:
    return jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key)


class Simulation:
    def __init__(
        self,
        switch: Switch,
        traffic: Traffic,
        replicas: int,
        seed: int,
        hardware: Hardware,
        controlled: bool = False,
    ) -> None:
        if jax.process_count() == 1:
            hardware = hardware._replace(devices=hardware.devices[:replicas])
        self.switch = switch if switch.capacity else sizing.with_buffers(switch, replicas)
        self.replicas, self.hardware, self.mesh = replicas, hardware, hardware.mesh
        self.controlled = controlled and not switch.arrivals.dense
        self.most_pieces = sizing.most_pieces(switch, replicas)
        self.padded = sizing.padded_replicas(replicas, switch, hardware)
        self.bins = delay_bins.bins_for(0) if switch.tails else 0
        self.compile_seconds = 0.0
        self.table = jax.tree.map(self._everywhere, switch.arrivals.tabulate(traffic))
        numbers = np.arange(self.padded, dtype=np.uint32)
        start = (np.uint32(seed), self.table, to_devices(numbers, programs.by_replica(self.mesh)))
        self.states = self._call(programs.start_program, self.switch, *start)

    def _everywhere(self, value: Any) -> jax.Array:
        return to_devices(np.asarray(value), programs.everywhere(self.mesh))

    def _call(self, build: Callable[..., Any], static: Any, *arguments: Any) -> Any:
        began = time.perf_counter()
        program = programs.compiled(build, static, self.mesh, *arguments)
        self.compile_seconds += time.perf_counter() - began
        return program(*arguments)

    def _grow(self, capacity: int) -> None:
        if capacity > self.switch.capacity:
            self.switch = self.switch._replace(capacity=capacity)
            self.states = self._call(programs.grow_program, self.switch, self.states)

    def _make_room(self, report: Report, points: int) -> bool:
        """Enlarges whatever the chunk outgrew, and says whether it has to be run again."""
        if _count(report, "peak").max() > self.switch.room:
            if self.switch.room == limits.MAX_INPUT_BACKLOG:
                raise OutOfRoom(self, f"an input passed {self.switch.room:,} waiting packets")
            larger = self.switch._replace(capacity=sizing.larger_capacity(self.switch.capacity))
            fits = sizing.replicas_that_fit(larger, self.table, self.hardware)
            if fits < points * self.padded or not sizing.addressable(larger, self.table, points):
                raise OutOfRoom(self, "the queues outgrew memory; use fewer replicas")
            self._grow(larger.capacity)
            return True
        if (
            self.bins
            and (needed := delay_bins.bins_for(_count(report, "max_delay").max())) > self.bins
        ):
            self.bins = needed
            return True
        return False

    def snapshot(self) -> dict[str, np.ndarray]:
        """The replicas' states by path, whatever the devices and tiles."""
        return {
            _name(path): to_host(jax.random.key_data(leaf) if _is_key(leaf) else leaf)[
                : self.replicas
            ]
            for path, leaf in jax.tree.leaves_with_path(self.states)
        }

    def restore(self, snapshot: dict[str, np.ndarray]) -> None:
        """The inverse of `snapshot`, for a simulation made with the same capacity and replicas."""

        def restored(path: Any, like: jax.Array) -> jax.Array:
            rows = snapshot[_name(path)][np.arange(self.padded) % self.replicas]
            if not _is_key(like) and (rows.shape, rows.dtype) != (like.shape, like.dtype):
                raise ValueError(f"{_name(path)} has the wrong shape or type")
            leaf = to_devices(rows, programs.by_replica(self.mesh))
            if _is_key(like):
                return jax.random.wrap_key_data(leaf, impl=jax.random.key_impl(like))
            return leaf

        self.states = jax.tree.map_with_path(restored, self.states)


def _attempt(batch: Sequence[Simulation], points: int, slots: int, closes: np.ndarray) -> tuple:
    """Each simulation's states and report, which count only if its buffers were large enough."""
    first, pieces = batch[0], closes.shape[1]
    for simulation in batch:
        simulation._grow(max(other.switch.capacity for other in batch))
        simulation.bins = max(other.bins for other in batch)
    on_cpu = first.hardware.is_cpu
    stride = 1 if on_cpu or slots % STRIDE else STRIDE
    tile = sizing.tile(first.switch, first.table, first.padded, points, first.hardware)
    one_kernel = on_cpu and first.switch.trusted and points == 1
    filled = [*batch, *[first] * (points - len(batch))]
    flags = np.zeros((points, first.most_pieces), bool)
    flags[: len(batch), :pieces] = closes
    results = first._call(
        programs.chunk_program,
        programs.Shape(first.switch, tile, stride, first.bins, first.controlled, one_kernel),
        np.array([pieces, slots // stride], np.int32),
        [programs.Work(one.table, row) for one, row in zip(filled, flags, strict=True)],
        [simulation.states for simulation in filled],
    )
    states, reports = zip(*results[: len(batch)], strict=True)
    return states, jax.tree.map(lambda leaf: leaf[: first.replicas, :pieces], to_host(reports))


def advance(
    batch: Sequence[Simulation], slots: int, closes: np.ndarray | None = None
) -> list[list[Totals]]:
    """Runs simulations that differ only in rates or seed together, for equal pieces of `slots`.

    `closes` has a row per simulation and a column per piece, and says whether the piece ends a
    block. By default there is one piece, which does.

    A chunk that overflows a buffer is discarded and run again with a larger one. The random
    numbers depend on the slot number alone, so the result is that of an unbounded buffer.
    """
    closes = np.ones((len(batch), 1), bool) if closes is None else closes
    points = 1 << (len(batch) - 1).bit_length()  # few sizes, few compilations
    while True:
        states, reports = _attempt(batch, points, slots, closes)
        if not all(_count(report, "all_matchings").all() for report in reports):
            raise InputError(
                "scheduler: it gave a schedule that is not a matching (an output used twice, or "
                "out of range), so there is no result; qpsjax.check_scheduler can show a case"
            )
        if not any(
            one._make_room(report, points) for one, report in zip(batch, reports, strict=True)
        ):
            break
        del states  # frees the void ones before the next attempt
    for simulation, after in zip(batch, states, strict=True):
        simulation.states = after
    return [
        [
            from_report(slots, *jax.tree.map(lambda part, at=piece: part[:, at], report))
            for piece in range(closes.shape[1])
        ]
        for report in reports
    ]
