"""One point of a sweep, checked and ready to run."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax

from qpsjax import limits, values
from qpsjax.engine import sizing
from qpsjax.engine.devices import PLATFORMS, Hardware, find_hardware
from qpsjax.engine.simulation import Simulation
from qpsjax.errors import InputError
from qpsjax.estimation.rules import Rule
from qpsjax.estimation.run import Run
from qpsjax.front.schedulers import NamedScheduler, fingerprint
from qpsjax.front.storage.store import key_of
from qpsjax.front.workloads import Workload
from qpsjax.model.arrivals import arrival_model
from qpsjax.model.switch import Switch
from qpsjax.version import VERSION


@dataclasses.dataclass(frozen=True, eq=False)
class Point:
    scheduler: NamedScheduler
    workload: Workload
    load: float
    rule: Rule
    seed: int
    replicas: int | None = None
    tails: bool = False

    def __post_init__(self) -> None:
        self.workload.at(self.load)  # refuses a load that the model cannot offer

    @property
    def columns(self) -> dict[str, Any]:
        return {"scheduler": self.scheduler.name, **self.workload.columns, "load": self.load}

    @property
    def key(self) -> str:
        return key_of(self.columns | {"seed": self.seed})

    @property
    def switch(self) -> Switch:
        traffic, (_, scheduler, is_builtin) = self.workload.at(self.load), self.scheduler
        return Switch(
            scheduler, arrival_model(traffic), traffic.ports, self.tails, trusted=is_builtin
        )

    def start(self, hardware: Hardware, replicas: int, capacity: int = 0) -> Run:
        traffic, switch = self.workload.at(self.load), self.switch._replace(capacity=capacity)
        return Run(Simulation(switch, traffic, replicas, self.seed, hardware), traffic, self.rule)


def checked_seed(seed: Any) -> int:
    return values.whole("seed", seed, 0, 2**32 - 1)


def checked_replicas(replicas: Any) -> int | None:
    return None if replicas is None else values.whole("replicas", replicas, 1, limits.MAX_REPLICAS)


def checked_hardware(platform: Any, devices: Any) -> Hardware:
    return find_hardware(
        None if platform is None else values.choice("platform", platform, PLATFORMS),
        None if devices is None else values.whole("devices", devices, 1, 1024),
    )


def batch_sizes(point: Point, hardware: Hardware, lean: bool) -> tuple[int, int]:
    """Replicas, and how many such points run at once. Refuses what cannot run or fit.

    `lean` is for runs that need many slots rather than many samples.
    """
    switch = point.switch
    table = switch.arrivals.tabulate(point.workload.at(point.load))
    if not switch.trusted:
        jax.eval_shape(lambda t: switch.step(t, switch.init(t, jax.random.key(0))), table)
    default = sizing.default_replicas(switch, table, hardware)
    replicas = point.replicas or (max(default // 4, len(hardware.devices), 2) if lean else default)
    switch = sizing.with_buffers(switch, replicas)
    fit = sizing.replicas_that_fit(switch, table, hardware)
    if replicas > fit:
        needed = replicas * sizing.bytes_per_replica(switch, table)
        raise InputError(
            f"replicas: {replicas} switches of {switch.ports} ports need {needed / 2**30:.1f} GiB "
            f"of memory; at most {fit} fit here"
        )
    return replicas, sizing.points_at_once(switch, table, replicas, hardware)


def input_digests(points: Sequence[Point]) -> dict[str, str]:
    """What stands behind each name of a user's matrix, chain or scheduler."""
    digests = {}
    for workload in {point.workload for point in points}:
        if workload.digest:
            kind = "matrix" if workload.chain is None else "chain or matrix"
            digests[f"{kind} for pattern {workload.pattern.label}"] = workload.digest
    # The fingerprint can only be compared within one version of the tracing code.
    versions = f"jax {jax.__version__}, qpsjax {VERSION}"
    own = {(p.scheduler, p.switch.ports) for p in points if not p.scheduler.is_builtin}
    for named, ports in own:
        digests[f"scheduler {named.name} @{ports}, {versions}"] = fingerprint(
            named.scheduler, ports
        )
    return digests
