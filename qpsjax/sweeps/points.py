"""One point of a sweep, checked and ready to run."""

import dataclasses
import functools
from typing import Any

import jax
import numpy as np

from qpsjax.engine.coins import is_deterministic
from qpsjax.engine.devices import Hardware
from qpsjax.engine.programs import Individuals
from qpsjax.engine.simulation import Simulation
from qpsjax.estimation.cycles import Cycle
from qpsjax.estimation.replay import Replay, refuse_long_sorting
from qpsjax.estimation.rules import Sequential
from qpsjax.estimation.run import Run
from qpsjax.estimation.summary import AnyRule
from qpsjax.model import views
from qpsjax.model.fabric import Fabric
from qpsjax.model.switch import Switch
from qpsjax.model.traffic import Traffic
from qpsjax.schedulers import catalog
from qpsjax.settings.schedulers import NamedScheduler
from qpsjax.settings.workloads import Workload
from qpsjax.storage.store import key_of


@dataclasses.dataclass(frozen=True, eq=False)
class Point:
    scheduler: NamedScheduler
    workload: Workload
    load: float
    rule: AnyRule
    seed: int
    fabric: Fabric
    moment: int  # when the scheduler is read
    tails: bool = False
    flows: bool = False

    def __post_init__(self) -> None:
        self.workload.at(self.load)  # refuses a load that the model cannot offer
        if self.traffic.trace and views.asks_for("remaining", self.switch.scheduler.step):
            refuse_long_sorting(self.traffic.trace, self.scheduler.name)

    @property
    def columns(self) -> dict[str, Any]:
        built = {"scheduler": self.scheduler.name, **self.workload.columns, **self.fabric.columns}
        return built | {"load": self.load}

    @functools.cached_property
    def key(self) -> str:
        return key_of(self.columns | {"seed": self.seed})

    @functools.cached_property
    def traffic(self) -> Traffic:
        return self.workload.at(self.load)

    @functools.cached_property
    def switch(self) -> Switch:
        return self.scheduler.shared.switch(
            self.traffic, self.tails, fabric=self.fabric, flows=self.flows, moment=self.moment
        )

    def simulation(
        self, hardware: Hardware, replicas: int, controlled: bool = False, capacity: int = 0
    ) -> Simulation:
        parameters = jax.tree.map(
            lambda a: np.broadcast_to(a, (replicas, *a.shape)), self.scheduler.parameters
        )
        individuals = Individuals(np.arange(replicas, dtype=np.uint32), parameters)
        switch = self.switch._replace(capacity=capacity)
        return Simulation(
            switch, self.traffic, replicas, self.seed, hardware, controlled, individuals
        )

    def start(self, hardware: Hardware, controlled: bool, replicas: int, capacity: int = 0) -> Run:
        rule, switch = self.rule, self.switch
        simulation = self.simulation(hardware, replicas, controlled, capacity)
        if isinstance(rule, Replay):
            # Under speed-up, even a key that is never used enters the loop over phases.
            plain = dataclasses.replace(self.fabric, speedup=1.0)
            is_exact = is_deterministic(simulation.switch._replace(fabric=plain), simulation.table)
            rule = dataclasses.replace(rule, is_exact=is_exact)
        elif self.fabric.is_optical or catalog.family_of(switch.scheduler) == "rotor":
            rule = dataclasses.replace(rule, cycle=Cycle(switch.ports, self.fabric))
        if isinstance(rule, Sequential):
            is_optimal = catalog.carries_any_load(switch.scheduler, self.fabric)
            rule = dataclasses.replace(rule, trusted=switch.trusted, carries_any_load=is_optimal)
        return Run(simulation, self.traffic, rule, controlled)
