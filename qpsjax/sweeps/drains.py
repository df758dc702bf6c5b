"""From the settings of a drain to its points, which run and are stored as any others are."""

import dataclasses
import functools
import itertools
import math
from typing import Any

import numpy as np

from qpsjax import forks, values
from qpsjax.engine import sizing
from qpsjax.engine.devices import Hardware
from qpsjax.engine.introspection import is_deterministic
from qpsjax.engine.programs import Individuals
from qpsjax.engine.simulation import Simulation
from qpsjax.errors import InputError
from qpsjax.estimation.draining import Draining, DrainRun
from qpsjax.estimation.intervals import MIN_UNITS
from qpsjax.lowering import tracing
from qpsjax.meters.drained import Drained
from qpsjax.model.demands import Demands
from qpsjax.model.draining import DrainingSwitch, Start
from qpsjax.model.fabric import Fabric
from qpsjax.model.holding import NO_RULE, ONE_SLOT
from qpsjax.model.switch import Switch
from qpsjax.results.drains import Drain
from qpsjax.schedulers.unplayed import why_not_held
from qpsjax.settings import schedulers
from qpsjax.settings.declared import DEFAULT_RTOL
from qpsjax.settings.drains import DemandSettings, DrainSettings, demand_patterns
from qpsjax.settings.own_holds import gives_hold
from qpsjax.settings.schedulers import NamedScheduler
from qpsjax.settings.workloads import Workload, fabrics
from qpsjax.storage.store import known_files
from qpsjax.sweeps.parameters import parameter_columns
from qpsjax.sweeps.planning import Plan
from qpsjax.sweeps.points import Point

# The VOQs of a batch on a CPU. With more, a chunk of a large switch would take too long.
_CPU_VOQS = 2**19


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class DrainPoint(Point):
    """One scheduler in one switch, on one series of demands."""

    rule: Draining = dataclasses.field(kw_only=False)
    packets: int
    window: int | None

    def __post_init__(self) -> None:
        _ = self.parameters  # refuses a name that is taken
        name, ports = self.scheduler.name, self.traffic.ports
        if reason := why_not_held(self.scheduler.shared.scheduler, ports):
            raise InputError(f"scheduler: {name} {reason}, which has no meaning in a drain")
        if not self.traffic.numbered([0]).any():
            raise InputError(
                f"packets: {self.packets} leave {self.workload.pattern.label} on {ports} ports "
                "empty, as each VOQ is rounded down; give more"
            )

    @property
    def columns(self) -> dict[str, Any]:
        pattern = {"pattern": self.workload.pattern.label, "ports": self.traffic.ports}
        own = {"packets": self.packets, "window": self.window}
        return {"scheduler": self.scheduler.name, **pattern, **own, **self.fabric.columns}

    @functools.cached_property
    def parameters(self) -> dict[str, Any]:
        return parameter_columns(self.scheduler, self.fabric, fields=Drain.__dataclass_fields__)

    @functools.cached_property
    def traffic(self) -> Demands:
        pattern = self.workload.pattern
        name = pattern.label if pattern.is_named else ""
        own: dict[str, Any] = {"packets": self.packets, "window": self.window, "seed": self.seed}
        return Demands("", pattern.matrix, 1.0, name=name, **own)

    @functools.cached_property
    def switch(self) -> Switch:
        plain = self.scheduler.shared.switch(self.traffic, False, 0, self.fabric, self.code_version)
        # With no delay and no rule it is optical too, so all delays share a program.
        fabric = plain.fabric if plain.fabric.is_optical else Fabric(hold=ONE_SLOT)
        changes: dict[str, Any] = {"fabric": fabric, "meters": (Drained(),), "keeps_pending": False}
        return DrainingSwitch(*plain._replace(**changes))

    def batch_size(
        self, replicas: int | None, hardware: Hardware, automatic: bool, peak: float
    ) -> sizing.BatchSize:
        """The demands that run at once, however many are asked for."""
        on_cpu = max(min(MIN_UNITS, _CPU_VOQS // self.traffic.ports**2), len(hardware.devices))
        return super().batch_size(on_cpu if hardware.is_cpu else None, hardware, True, 0)

    def _batch(self, size: int, most: int, first: int) -> Individuals:
        """The demands from the number `first` on. Those from `most` on are left empty."""
        numbers, ports = np.arange(first, first + size, dtype=np.int32), self.traffic.ports
        queues = np.zeros((size, ports, ports), np.int32)
        queues[numbers < most] = self.traffic.numbered(numbers[numbers < most].tolist())
        return Individuals(numbers.astype(np.uint32), Start(numbers, queues, self._for_each(size)))

    def simulation(
        self, hardware: Hardware, replicas: int, controlled: bool = False, capacity: int = 0
    ) -> Simulation:
        """Its first demands."""
        first = self._batch(replicas, replicas, 0)
        return Simulation(self.switch, self.traffic, replicas, self.seed, hardware, first)

    def start(
        self, hardware: Hardware, controlled: bool, replicas: int, capacity: int = 0
    ) -> DrainRun:
        """A fresh run, in batches of `replicas`."""
        table = self.switch.tabulate(self.traffic)
        is_exact = not self.traffic.are_random and is_deterministic(self.switch, table)
        ports = self.traffic.ports
        rule = dataclasses.replace(self.rule, batch=replicas, ports=ports, is_exact=is_exact)
        batch_from = functools.partial(self._batch, replicas, rule.most)
        same = self.switch, self.traffic, replicas, self.seed, hardware
        return DrainRun(Simulation(*same, batch_from(0)), self.traffic, rule, batch_from)


def points_of(
    settings: DemandSettings,
    named: list[NamedScheduler],
    seeds: list[int],
    rule: Draining,
    baseline: NamedScheduler | None = None,
) -> list[DrainPoint]:
    """The product of the settings, for these schedulers and the baseline."""
    forks.refuse_if_stranded()
    found = demand_patterns(settings, known_files(getattr(settings, "out", None)))
    demands = [(Workload(pattern, "", None, None), packets) for pattern, packets in found]
    choices = named, demands, fabrics(settings), settings.listed("window") or [None], seeds
    each = math.prod(len(choice) for choice in choices[1:])
    values.refuse_too_many((len(named) + bool(baseline)) * each)
    version, cases = tracing.new_code_version(), list(itertools.product(*choices))
    if baseline:
        for demand, fabric, *rest in itertools.product(*choices[1:]):
            # A planner takes no hold rule, and yet is what those under one are held against.
            is_planner = gives_hold(
                baseline.shared.scheduler, len(demand[0].pattern.matrix), version
            )
            own = dataclasses.replace(fabric, hold=NO_RULE) if is_planner else fabric
            cases.append((baseline, demand, own, *rest))
    points = [
        DrainPoint(who, workload, 1.0, rule, seed, fabric, version, packets=packets, window=window)
        for who, (workload, packets), fabric, window, seed in cases
    ]
    return list({point.key: point for point in points}.values())


def plan(settings: DrainSettings) -> Plan:
    """The points to run, with those of the baseline."""
    named, baseline = schedulers.resolve_all(settings.scheduler), None
    if settings.baseline is not None:
        baseline = schedulers.resolve_baseline(settings.baseline, named)
    rtol = settings.rtol or (None if settings.replicas else DEFAULT_RTOL)
    rule = Draining(
        confidence=settings.confidence,
        max_seconds=settings.max_seconds,
        rtol=rtol,
        least=max(settings.replicas or 0, MIN_UNITS if rtol else 0),
        has_window=settings.window is not None,
    )
    points: list[Point] = [*points_of(settings, named, settings.listed("seed"), rule, baseline)]
    binding = {"command": "drain", "confidence": settings.confidence}
    if rtol and settings.replicas:
        binding["replicas"] = f"at least {settings.replicas}"
    return Plan(settings, points, binding, baseline and baseline.name)
