"""From the traffic settings of a sweep to the list of its workloads."""

import dataclasses
import itertools
import os
from collections.abc import Collection, Sequence
from typing import Any

from qpsjax import limits
from qpsjax.errors import InputError
from qpsjax.model.chain import Chain, make_chain
from qpsjax.model.fabric import Fabric
from qpsjax.model.patterns import is_random, named_pattern
from qpsjax.model.process import ArrivalProcess
from qpsjax.model.sizes import NAMED, Sizes
from qpsjax.model.traffic import Traffic, kind_of
from qpsjax.readers import read_chain
from qpsjax.readers.demand import NO_TIMES
from qpsjax.settings.arrivals import OwnArrivals
from qpsjax.settings.declared import LoadSettings, TrafficSettings
from qpsjax.settings.fields import Settings
from qpsjax.settings.patterns import KnownFiles, Pattern, patterns
from qpsjax.settings.sizes import sizes_of


@dataclasses.dataclass(frozen=True, eq=False)
class Workload:
    """Traffic whose load is still open."""

    pattern: Pattern
    arrivals: str
    burst: float | None
    chain: Chain | None
    sizes: Sizes | None = None
    is_stretched: bool = False  # a trace, to each load
    process: ArrivalProcess | None = None

    def at(self, load: float, seed: int = 0) -> Traffic:
        """The traffic at one load. A random pattern is drawn from the seed."""
        (label, matrix, is_named), recorded = self.pattern[:3], self.pattern.recorded
        if is_named and is_random(label):
            matrix = named_pattern(label, len(matrix), seed)
        trace = recorded.at(load if self.is_stretched else None) if recorded else None
        given = self.burst, self.chain, self.sizes, trace, self.process
        return Traffic(self.arrivals, matrix, load, *given)

    @property
    def columns(self) -> dict[str, Any]:
        """The columns that name it in a row."""
        return {
            "pattern": self.pattern.label,
            "arrivals": self.arrivals,
            "ports": len(self.pattern.matrix),
            "burst": self.burst,
        } | ({"sizes": self.sizes.label} if self.sizes else {})

    def loads(self, settings: LoadSettings) -> list[float]:
        """The loads that were given, or else the one that its trace or chain sets."""
        if settings.load is not None:
            return settings.listed("load")
        if self.pattern.recorded:
            return [float(f"{self.pattern.recorded.at(None).load:.6g}")]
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


def _sizes(settings: TrafficSettings, models: list[str]) -> Sequence[Sizes | None]:
    """Also refuses what has no meaning with messages, or without."""
    if "trace" in models and len(models) > 1:
        raise InputError("arrivals: a trace runs once to its end, so give it a sweep of its own")
    has_messages = any(kind_of(model).has_messages for model in models)
    if has_messages and any(getattr(settings, "buffer", None) or ()):
        raise InputError(
            "buffer: has no meaning with messages, as one that lost a packet would never complete"
        )
    if settings.packet_bytes and not has_messages:
        raise InputError("packet_bytes: applies only to arrivals messages and trace")
    if settings.line_rate and "trace" not in models:
        raise InputError("line_rate: applies only to arrivals trace")
    if settings.line_rate and getattr(settings, "load", None) is not None:
        raise InputError("line_rate and load: each turns a trace's times into slots; give one")
    if settings.sizes is not None and "messages" not in models:
        raise InputError("sizes: applies only to arrivals messages")
    if settings.sizes is None and "messages" in models:
        raise InputError(f"sizes: messages need them: {', '.join(NAMED)}, a number, or a file")
    return [] if settings.sizes is None else sizes_of(settings.sizes, settings.packet_bytes)


def refuse_a_trace(settings: TrafficSettings, purpose: str) -> None:
    """Refuses a trace, for a purpose that needs a steady state."""
    if "trace" in settings.listed("arrivals"):
        raise InputError(
            f"arrivals: a trace has no steady state, and so no {purpose}; use messages"
        )


def refuse_own_arrivals(settings: TrafficSettings) -> None:
    """Refuses a user's arrivals, of which no theory knows."""
    for model in settings.listed("arrivals"):
        if isinstance(model, OwnArrivals):
            raise InputError(
                f"arrivals: nothing is proved of {model.label}, as the theory covers only built-in "
                "models; estimate its delay instead"
            )


def workloads(
    settings: TrafficSettings, known: KnownFiles | None = None, digests: Collection[str] = ()
) -> list[Workload]:
    """The product of the settings. A burst applies only to the models that have one.

    `known` and `digests` describe the files whose results the output directory holds.
    """
    given, bursts, chain = settings.listed("arrivals"), settings.listed("burst"), settings.chain
    models = [model.label if isinstance(model, OwnArrivals) else model for model in given]
    if chain is not None and "markov" not in models:
        raise InputError("chain: applies only to arrivals markov")
    own_chain = None if chain is None else _chain(chain)
    bursty = [m for m in models if kind_of(m).takes_burst and not (m == "markov" and own_chain)]
    if bursty and not bursts:
        raise InputError(f"burst: {bursty[0]} needs a mean burst, from 1 to {limits.MAX_BURST}")
    if bursts and not bursty:
        raise InputError("burst: applies only to onoff, onoff_spread, and markov without a chain")
    every_sizes, found = _sizes(settings, models), patterns(settings, known or {}, digests)
    for pattern in found if "trace" in models else ():
        if not pattern.recorded:
            raise InputError(
                f"pattern: {pattern.label} has no times to replay; give a file or a pandas table "
                f"that has, or {NO_TIMES}"
            )
    is_stretched = getattr(settings, "load", None) is not None
    processes = {model.label: model.process() for model in given if isinstance(model, OwnArrivals)}
    chains = {"markov": own_chain}
    return [
        Workload(
            pattern, model, burst, chains.get(model), sizes, is_stretched, processes.get(model)
        )
        for pattern in found
        for model in models
        for burst in (bursts if model in bursty else [None])
        for sizes in (every_sizes if model == "messages" else [None])
    ]


def fabrics(settings: Settings) -> list[Fabric]:
    """The product of the settings that are a fabric's fields."""
    choices = (getattr(settings, name, None) or [usual] for name, usual in vars(Fabric()).items())
    return list(itertools.starmap(Fabric, itertools.product(*choices)))


def one_fabric(settings: Settings) -> Fabric:
    """The fabric of settings that must not hold lists."""
    fabric, *others = fabrics(settings)
    if others:
        raise InputError("speedup, buffer, reconfiguration and hold each take one value here")
    return fabric


def one_traffic(settings: LoadSettings) -> tuple[Workload, Traffic]:
    """The traffic of settings that must not hold lists."""
    workload, *others = workloads(settings)
    first, *more = workload.loads(settings)
    if others or more:
        raise InputError("pattern, ports, arrivals, burst, sizes and load each take one value here")
    return workload, workload.at(first)
