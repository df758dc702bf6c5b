"""One point of a sweep, checked and ready to run."""

import dataclasses
import functools
from typing import Any

import jax
import numpy as np

from qpsjax import meters
from qpsjax.engine import sizing
from qpsjax.engine.devices import Hardware
from qpsjax.engine.programs import Individuals
from qpsjax.engine.simulation import Simulation
from qpsjax.estimation import replay
from qpsjax.estimation.cycles import UNDECLARED_PERIOD, Cycle
from qpsjax.estimation.preview import preview_for
from qpsjax.estimation.replay import Replay, refuse_long_sorting
from qpsjax.estimation.rules import Rule
from qpsjax.estimation.run import Run
from qpsjax.estimation.sequential import Sequential
from qpsjax.estimation.steady import SteadyRun
from qpsjax.estimation.unmet import Outlook
from qpsjax.metrics import Metric
from qpsjax.model import views
from qpsjax.model.fabric import Fabric
from qpsjax.model.holding import GATED
from qpsjax.model.switch import Switch
from qpsjax.model.traffic import Traffic
from qpsjax.schedulers import catalog
from qpsjax.settings.measures import Measures
from qpsjax.settings.schedulers import NamedScheduler
from qpsjax.settings.workloads import Workload
from qpsjax.storage.store import key_of
from qpsjax.sweeps.parameters import parameter_columns


@dataclasses.dataclass(frozen=True, eq=False)
class Point:
    """One scheduler in one switch under one traffic, and what is asked of its run."""

    scheduler: NamedScheduler
    workload: Workload
    load: float
    rule: Rule
    seed: int
    fabric: Fabric
    code_version: int  # shared by a sweep's points, so that a user's code is traced once
    tails: bool = False
    flows: bool = False
    measures: Measures = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        _ = self.traffic  # refuses a load that the model cannot offer
        _ = self.parameters  # refuses a name that is taken
        if self.traffic.trace and views.asks_for("remaining", self.switch.scheduler.step):
            refuse_long_sorting(self.traffic.trace, self.scheduler.name)

    @property
    def columns(self) -> dict[str, Any]:
        """The columns that name it in a row."""
        built = {"scheduler": self.scheduler.name, **self.workload.columns, **self.fabric.columns}
        return built | {"load": self.load}

    @functools.cached_property
    def parameters(self) -> dict[str, Any]:
        """The columns of its scheduler's parameters, and of its hold rule's options."""
        return parameter_columns(self.scheduler, self.fabric, self.measures)

    @functools.cached_property
    def key(self) -> str:
        """Its name in a directory."""
        return key_of(self.columns | {"seed": self.seed})

    @functools.cached_property
    def traffic(self) -> Traffic:
        """Its traffic."""
        return self.workload.at(self.load, self.seed)

    @functools.cached_property
    def switch(self) -> Switch:
        """Its switch, with all its meters but the control variates."""
        named = self.scheduler.shared
        return self._metered(
            named.switch(self.traffic, self.tails, 0, self.fabric, self.code_version)
        )

    @functools.cached_property
    def program(self) -> Switch:
        """What it has in common with the points that share its compiled program."""
        return self.switch.generic

    @property
    def metrics(self) -> list[Metric]:
        """Its metrics that have intervals."""
        return [metric for meter in self.switch.meters for metric in meter.metrics]

    def _metered(self, switch: Switch, controlled: bool = False) -> Switch:
        asked = controlled, self.flows, self.workload.pattern.port_names, self.measures
        return meters.attached(meters.Request(switch, *asked, self.scheduler.users_state))

    def batch_size(
        self, replicas: int | None, hardware: Hardware, automatic: bool, peak: float
    ) -> sizing.BatchSize:
        """The batch for the points that share its program."""
        if self.traffic.trace and not replicas:
            replicas = replay.default_replicas(self.switch, self.traffic)
        return sizing.batch_size(self.switch, self.traffic, replicas, hardware, automatic, peak)

    def _for_each(self, replicas: int) -> Any:
        """Its scheduler's parameters, with a row for each replica."""
        return jax.tree.map(
            lambda a: np.broadcast_to(a, (replicas, *a.shape)), self.scheduler.parameters
        )

    def simulation(
        self, hardware: Hardware, replicas: int, controlled: bool = False, capacity: int = 0
    ) -> Simulation:
        """Its replicas, all empty."""
        individuals = Individuals(np.arange(replicas, dtype=np.uint32), self._for_each(replicas))
        switch = self._metered(self.switch._replace(capacity=capacity), controlled)
        return Simulation(switch, self.traffic, replicas, self.seed, hardware, individuals)

    @property
    def _cycle(self) -> Cycle | None:
        fabric = self.fabric
        if self.switch.scheduler_holds:  # which may grow with the queues, as gated ones do
            fabric = dataclasses.replace(fabric, hold=GATED)
        has_rounds = fabric.is_optical or self.scheduler.family.is_periodic
        process = self.traffic.process
        period = (process.period or UNDECLARED_PERIOD) if process else 0
        cycle = Cycle(has_rounds * self.switch.ports, fabric, period=period)
        return cycle if has_rounds or process else None

    def start(self, hardware: Hardware, controlled: bool, replicas: int, capacity: int = 0) -> Run:
        """A fresh run, whose rule knows this point's switch."""
        rule, switch = self.rule, self.switch
        simulation = self.simulation(hardware, replicas, controlled, capacity)
        if isinstance(rule, Replay):
            rule = rule.for_switch(switch, self.traffic)
        else:
            rule = dataclasses.replace(rule, cycle=self._cycle)
        if not isinstance(rule, Sequential):
            return Run(simulation, self.traffic, rule)
        is_users = self.scheduler.is_users_code
        has_state = jax.tree.leaves(self.scheduler.users_state(simulation.layout.switch.scheduler))
        sees_ages = views.asks_for("ages", switch.scheduler.step)
        rule = dataclasses.replace(
            rule,
            stop_on=tuple(m.name for m in self.metrics if m.name in rule.stop_on),
            trusted=switch.trusted,
            can_tell_time=is_users and bool(has_state or sees_ages),
            carries_any_load=catalog.carries_any_load(switch.scheduler, self.fabric),
            outlook=None if self.traffic.process else Outlook(),
        )
        preview = functools.partial(preview_for, switch, self.traffic, hardware)
        return SteadyRun(simulation, self.traffic, rule, preview, is_users and not has_state)
