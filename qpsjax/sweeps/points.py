"""One point of a sweep, checked and ready to run."""

import dataclasses
import functools
from typing import Any

from qpsjax.engine.devices import Hardware
from qpsjax.engine.simulation import Simulation
from qpsjax.estimation.rules import Rule
from qpsjax.estimation.run import Run
from qpsjax.model.arrivals import arrival_model
from qpsjax.model.switch import Switch
from qpsjax.model.traffic import Traffic
from qpsjax.settings.schedulers import NamedScheduler
from qpsjax.settings.workloads import Workload
from qpsjax.storage.store import key_of

IDENTITY = ("scheduler", "pattern", "arrivals", "ports", "burst")


@dataclasses.dataclass(frozen=True, eq=False)
class Point:
    scheduler: NamedScheduler
    workload: Workload
    load: float
    rule: Rule
    seed: int
    tails: bool = False

    def __post_init__(self) -> None:
        self.workload.at(self.load)  # refuses a load that the model cannot offer

    @property
    def columns(self) -> dict[str, Any]:
        return {"scheduler": self.scheduler.name, **self.workload.columns, "load": self.load}

    @functools.cached_property
    def key(self) -> str:
        return key_of(self.columns | {"seed": self.seed})

    @functools.cached_property
    def traffic(self) -> Traffic:
        return self.workload.at(self.load)

    @functools.cached_property
    def switch(self) -> Switch:
        model, (_, scheduler, is_builtin) = arrival_model(self.traffic), self.scheduler
        return Switch(scheduler, model, self.traffic.ports, self.tails, trusted=is_builtin)

    def start(self, hardware: Hardware, replicas: int, capacity: int = 0) -> Run:
        switch = self.switch._replace(capacity=capacity)
        simulation = Simulation(switch, self.traffic, replicas, self.seed, hardware)
        return Run(simulation, self.traffic, self.rule)
