"""A batch of independent switches under one traffic: on the devices, or parked on the host."""

import contextlib
import copy
import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import Any, NamedTuple

import jax
import numpy as np

from qpsjax.cluster import peers
from qpsjax.engine import programs, sizing
from qpsjax.engine.devices import Hardware, allocating, needed_by, to_every_host
from qpsjax.engine.introspection import Shapes, inspected
from qpsjax.engine.programs import Individuals, Program
from qpsjax.engine.slots import ProgramSpec, Replica
from qpsjax.engine.snapshots import Snapshot, as_states, by_name, typed_as
from qpsjax.lowering import compiler
from qpsjax.model.arrivals import Table
from qpsjax.model.switch import Switch
from qpsjax.model.traffic import Traffic


class Kind(NamedTuple):
    """What simulations must have in common to share a call."""

    switch: Switch
    capacity_needed: int
    replicas: int
    most_points: int


class Simulation:
    """The replicas of one point. By default they are numbered from 0."""

    def __init__(
        self,
        switch: Switch,
        traffic: Traffic,
        replicas: int,
        seed: int,
        hardware: Hardware,
        individuals: Individuals | None = None,
    ) -> None:
        if peers.count() == 1:
            hardware = hardware._replace(devices=hardware.devices[:replicas])
        self.switch = (switch if switch.capacity else sizing.with_buffers(switch, replicas)).generic
        self.replicas, self.hardware, self.mesh = replicas, hardware, hardware.mesh
        self.merges = {name: how for meter in switch.meters for name, how in meter.merges().items()}
        self.table = self._everywhere(switch.tabulate(traffic))
        self.padded = sizing.padded_replicas(replicas, self.switch, self.table, hardware)
        self.most_segments = sizing.most_segments(self.switch, self.table, replicas)
        self.capacity_needed = self.switch.capacity
        # Lowered when memory runs out: the points in one call, and a point's replicas in lockstep.
        self.most_points, self.most_in_lockstep = sizing.MOST_POINTS, self.padded
        self.compile_seconds = 0.0
        self.is_measured = True  # If not, only its backlog counts, and no meter grows or objects.
        self._seed = np.uint32(seed)
        self.restart(individuals or Individuals(np.arange(replicas, dtype=np.uint32)))

    def restart(self, individuals: Individuals) -> None:
        """Puts these replicas, at their first slot, in place of its own."""
        rows = np.minimum(self._held_rows, self.replicas - 1)  # padding repeats the last
        self._start = (self._seed, self.table, jax.tree.map(lambda a: a[rows], individuals))
        self._states: Replica | None = None
        self._parked: Snapshot | None = None

    def copy_under(self, traffic: Traffic) -> "Simulation":
        """Its replicas as they are now, to go on by themselves at another load."""
        other = copy.copy(self)
        other.table = self.table | self._everywhere(self.switch.arrivals.tabulate(traffic))
        other.compile_seconds, other.is_measured = 0.0, False
        return other

    def add_packets(self, packets: np.ndarray) -> None:
        """Puts these (N, N) packets into every replica, of a switch that only counts them."""
        held = self._held()
        added = {".queues": packets, ".backlog": packets.sum(axis=1, dtype=np.int32)}
        self._parked, self._states = held | {k: held[k] + added[k] for k in added}, None

    @property
    def kind(self) -> Kind:
        """Its kind, which changes as it grows."""
        return Kind(self.switch, self.capacity_needed, self.replicas, self.most_points)

    @property
    def _held_rows(self) -> range:
        devices = self.hardware.devices
        first, each = devices.index(self.mesh.devices[0]), self.padded // len(devices)
        return range(first * each, (first + self.mesh.size) * each)

    @property
    def own_rows(self) -> range:
        """The replicas that this process runs."""
        return range(self._held_rows.start, min(self._held_rows.stop, self.replicas))

    def _everywhere(self, table: Table) -> Table:
        return jax.device_put(jax.tree.map(np.asarray, table), programs.everywhere(self.mesh))

    def _split(self, held: Any) -> Any:
        return jax.device_put(held, programs.by_replica(self.mesh))

    def _to_compile(
        self, program: Program, spec: ProgramSpec, *arguments: Any
    ) -> compiler.CompileRequest:
        facts, shapes = inspected(spec.switch, self.table), Shapes.of(arguments)
        return programs.to_compile(program, spec, facts, self.hardware.strategy, self.mesh, shapes)

    @contextlib.contextmanager
    def compiling(self) -> Iterator[None]:
        """A context whose time counts as compiling."""
        began = time.perf_counter()
        try:
            yield
        finally:
            self.compile_seconds += time.perf_counter() - began

    def prepare(self, program: Program, spec: ProgramSpec, *arguments: Any) -> list[Future]:
        """Begins to compile this call, and what makes the switches for it."""
        with self.compiling():
            requests = [self._to_compile(program, spec, *arguments)]
            if self._states is None and self._parked is None:
                requests.append(
                    self._to_compile(programs.start, ProgramSpec(self.switch), *self._start)
                )
            return list(map(compiler.start_compiling, requests))

    def call(self, program: Program, spec: ProgramSpec, *arguments: Any, taken: int = 0) -> Any:
        """Runs one of `programs`, beside `taken` bytes on each device, or raises `TooLarge`."""

        def run() -> Any:
            with self.compiling():
                compiled = compiler.compiled(self._to_compile(program, spec, *arguments))
            fits = needed_by(compiled) + taken <= self.hardware.bytes_per_device
            return compiled(*arguments) if fits else None

        return allocating(run)

    @property
    def layout(self) -> Replica:
        """The shapes and types of `states`."""
        single = programs.layout(self.switch, inspected(self.switch, self.table))
        rows = len(self._held_rows)
        return jax.tree.map(lambda a: jax.ShapeDtypeStruct((rows, *a.shape), a.dtype), single)

    @property
    def states(self) -> Replica:
        """The replicas on the devices, where they take room only from their first use."""
        if self._states is None and (parked := self._parked):
            self.states = allocating(lambda: as_states(parked, self.layout, self._split))
        elif self._states is None:
            seed, table, individuals = self._start
            own = self._split(individuals)
            self.states = self.call(programs.start, ProgramSpec(self.switch), seed, table, own)
        assert self._states is not None
        return self._states

    @states.setter
    def states(self, states: Replica) -> None:
        self._states, self._parked = states, None

    @property
    def bytes_on_each_device(self) -> int:
        """The memory that its replicas take there now."""
        leaves = jax.tree.leaves(self._states)
        return sum(math.prod(a.shape) * a.dtype.itemsize for a in leaves) // self.mesh.size

    def grow(self, taken: int = 0) -> None:
        """Gives the replicas the capacity that they were found to need."""
        if self.capacity_needed > self.switch.capacity:
            larger = self.switch._replace(capacity=self.capacity_needed)
            self.states = self.call(programs.grow, ProgramSpec(larger), self.states, taken=taken)
            self.switch = larger

    def completion_log(self) -> np.ndarray:
        """The completion times of a trace: a row for each replica, on every process."""
        waiting = self.states.switch.messages
        assert waiting is not None and waiting.log is not None
        return to_every_host(waiting.log)[: self.replicas]

    def _held(self) -> Snapshot:
        return self._parked or {k: np.asarray(leaf) for k, leaf in by_name(self.states).items()}

    def park(self) -> None:
        """Makes room on the devices."""
        if self._states is not None:
            self._parked, self._states = self._held(), None

    def snapshot(self) -> Snapshot:
        """The states of `own_rows`, whatever the devices and tiles."""
        return {name: rows[: len(self.own_rows)] for name, rows in self._held().items()}

    def restore(self, rows_of: Callable[[range], Snapshot]) -> None:
        """Takes its states from a snapshot of the same capacity, whose rows `rows_of` gives."""
        wanted = np.minimum(self._held_rows, self.replicas - 1)  # padding repeats the last
        found = rows_of(range(wanted[0], wanted[-1] + 1))
        self._parked, self._states = {}, None
        # What a user's own `reserve` gives may depend on how often it was called.
        has_known_shapes = self.switch.scheduler.reserve is None or self.switch.lists_packets
        found = typed_as(self.layout, found, has_known_shapes)
        for name in list(found):  # one at a time, so that the host never holds them all twice
            self._parked[name] = found.pop(name)[wanted - wanted[0]]
