"""From the traffic settings of a sweep to the list of its workloads."""

import dataclasses
import itertools
import os
from typing import Any

from qpsjax import limits
from qpsjax.errors import InputError
from qpsjax.model.chain import Chain, make_chain
from qpsjax.model.fabric import Fabric
from qpsjax.model.traffic import BURSTY_MODELS, Traffic
from qpsjax.readers import read_chain
from qpsjax.settings.declared import LoadSettings, TrafficSettings
from qpsjax.settings.fields import Settings
from qpsjax.settings.patterns import KnownFiles, Pattern, patterns


@dataclasses.dataclass(frozen=True, eq=False)
class Workload:
    """Traffic whose load is still open."""

    pattern: Pattern
    arrivals: str
    burst: float | None
    chain: Chain | None

    def at(self, load: float) -> Traffic:
        return Traffic(self.arrivals, self.pattern.matrix, load, self.burst, self.chain)

    @property
    def columns(self) -> dict[str, Any]:
        return {
            "pattern": self.pattern.label,
            "arrivals": self.arrivals,
            "ports": len(self.pattern.matrix),
            "burst": self.burst,
        }

    def loads(self, settings: LoadSettings) -> list[float]:
        if settings.load is not None:
            return settings.listed("load")
        if self.chain is None:
            raise InputError("load: is required: a number from 0 to 1, a list, or start:stop:step")
        own = round(self.chain.rate / float(self.pattern.matrix.max()), 12)
        if own > 1:
            raise InputError(f"load: the chain alone offers {own:.4g}; give a load from 0 to 1")
        return [own]


def _chain(chain: Any) -> Chain:
    if isinstance(chain, Chain):
        return make_chain(chain.transition, chain.packets)
    if isinstance(chain, str | os.PathLike):
        return read_chain(chain)
    if not isinstance(chain, list | tuple) or len(chain) != 2:
        raise InputError("chain: must be a file, or a pair (transition matrix, packets per state)")
    return make_chain(*chain)


def workloads(settings: TrafficSettings, known: KnownFiles | None = None) -> list[Workload]:
    """The product of the settings. A burst applies only to the models that have one."""
    models, bursts, chain = settings.listed("arrivals"), settings.listed("burst"), settings.chain
    if chain is not None and "markov" not in models:
        raise InputError("chain: applies only to arrivals markov")
    own_chain = None if chain is None else _chain(chain)
    bursty = [m for m in models if m in BURSTY_MODELS and not (m == "markov" and own_chain)]
    if bursty and not bursts:
        raise InputError(f"burst: {bursty[0]} needs a mean burst, from 1 to {limits.MAX_BURST}")
    if bursts and not bursty:
        raise InputError("burst: applies only to onoff, onoff_spread, and markov without a chain")
    return [
        Workload(one, model, mean_burst, own_chain if model == "markov" else None)
        for one in patterns(settings, known or {})
        for model in models
        for mean_burst in (bursts if model in bursty else [None])
    ]


def fabrics(settings: Settings) -> list[Fabric]:
    """The product of the settings that are a fabric's fields."""
    choices = (getattr(settings, name, None) or [usual] for name, usual in vars(Fabric()).items())
    return list(itertools.starmap(Fabric, itertools.product(*choices)))


def one_fabric(settings: Settings) -> Fabric:
    fabric, *others = fabrics(settings)
    if others:
        raise InputError("speedup, buffer, reconfiguration and hold each take one value here")
    return fabric


def one_traffic(settings: LoadSettings) -> tuple[Workload, Traffic]:
    workload, *others = workloads(settings)
    first, *more = workload.loads(settings)
    if others or more:
        raise InputError("pattern, ports, arrivals, burst and load each take one value here")
    return workload, workload.at(first)
