"""From the traffic settings of a sweep to the list of its workloads."""

import dataclasses
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qpsjax import limits, values
from qpsjax.errors import InputError
from qpsjax.model.chain import Chain, make_chain
from qpsjax.model.fabric import Fabric
from qpsjax.model.patterns import PATTERNS, named_pattern, scaled_pattern
from qpsjax.model.traffic import BURSTY_MODELS, Traffic
from qpsjax.readers import read_chain, read_matrix
from qpsjax.settings.declared import DEFAULT_PORTS, LoadSettings, SpeedupSetting, TrafficSettings


class Pattern(NamedTuple):
    label: str
    matrix: np.ndarray
    is_named: bool
    port_names: tuple[str, ...] | None = None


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


def _own_pattern(given: Any, label: str) -> Pattern:
    if not isinstance(given, str | os.PathLike):
        return Pattern(label, scaled_pattern(given), False)
    if not os.path.exists(given):
        raise InputError(
            f"pattern: {os.fspath(given)!r} is neither a pattern nor a file; "
            f"valid: {', '.join(PATTERNS)}, all, or the path of a matrix"
        )
    label = os.fspath(given)
    # A file called `uniform` must not pass for the pattern.
    label = os.path.join(".", label) if label in PATTERNS else label
    return Pattern(label, scaled_pattern(read_matrix(Path(given))), False)


def _is_one_matrix(given: Any) -> bool:
    """Tells a matrix written as nested lists from a list of patterns."""
    depth = 0
    while isinstance(given, list | tuple) and given:
        given, depth = given[0], depth + 1
    return not isinstance(given, str | os.PathLike) and depth + np.ndim(given) <= 2


def _patterns(pattern: Any, ports: list[int]) -> list[Pattern]:
    sizes = ports or [DEFAULT_PORTS]
    givens = [pattern] if _is_one_matrix(pattern) else values.items("pattern", pattern)
    found: dict[tuple[str, int], Pattern] = {}
    for index, given in enumerate(givens, 1):
        name = values.spelled(given) if isinstance(given, str) else None
        if name in (*PATTERNS, "all"):
            for one in PATTERNS if name == "all" else [name]:
                found |= {(one, n): Pattern(one, named_pattern(one, n), True) for n in sizes}
            continue
        own = _own_pattern(given, "array" if len(givens) == 1 else f"array{index}")
        if ports and len(own.matrix) not in sizes:
            raise InputError(f"ports: {own.label} has {len(own.matrix)} ports; leave ports out")
        found[own.label, len(own.matrix)] = own
    return list(found.values())


def _chain(chain: Any) -> Chain:
    if isinstance(chain, Chain):
        return make_chain(chain.transition, chain.packets)
    if isinstance(chain, str | os.PathLike):
        return read_chain(chain)
    if not isinstance(chain, list | tuple) or len(chain) != 2:
        raise InputError("chain: must be a file, or a pair (transition matrix, packets per state)")
    return make_chain(*chain)


def workloads(settings: TrafficSettings) -> list[Workload]:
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
        for one in _patterns(settings.pattern, settings.listed("ports"))
        for model in models
        for mean_burst in (bursts if model in bursty else [None])
    ]


def fabrics(settings: SpeedupSetting) -> list[Fabric]:
    buffers = getattr(settings, "buffer", None) or [None]
    return [Fabric(one, size) for one in settings.listed("speedup") or [1.0] for size in buffers]


def one_traffic(settings: LoadSettings) -> tuple[Workload, Traffic]:
    workload, *others = workloads(settings)
    first, *more = workload.loads(settings)
    if others or more:
        raise InputError("pattern, ports, arrivals, burst and load each take one value here")
    return workload, workload.at(first)
