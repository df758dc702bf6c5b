"""What stands behind the name of a user's matrix, chain or scheduler, to notice an edit."""

import hashlib
import logging
from collections.abc import Collection, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import jax

from qpsjax.lowering import tracing
from qpsjax.lowering.identity import constants_of
from qpsjax.model.packets import Arrivals
from qpsjax.model.promotion import SCOPE
from qpsjax.model.scheduler import Scheduler
from qpsjax.model.views import afresh
from qpsjax.schedulers import catalog
from qpsjax.settings.patterns import KnownFiles, digest_of
from qpsjax.settings.schedulers import NamedScheduler
from qpsjax.settings.workloads import Workload
from qpsjax.storage.store import key_of
from qpsjax.sweeps.planning import Plan
from qpsjax.sweeps.points import Point
from qpsjax.version import VERSION

LOG = logging.getLogger("qpsjax.out")
# The earlier ones stored a digest of the text alone, which for plain JAX is still the same.
_VERSIONS = (VERSION, "0.2.0", "0.1.0")
Digests = dict[str, str]


def _of_arrays(workload: Workload) -> str:
    arrays = [] if workload.pattern.is_named else [workload.pattern.given_matrix]
    arrays += [] if workload.chain is None else [workload.chain.transition, workload.chain.packets]
    return digest_of(*arrays) if arrays else ""


class _Code(NamedTuple):
    text: str
    constants: list[str]  # which newer releases of JAX leave out of the text
    calls_qpsjax: bool


def _code_of(scheduler: Scheduler, ports: int, moment: int, capacity: int = 0) -> _Code:
    def start() -> Any:
        state = scheduler.init(ports)
        return scheduler.reserve(state, capacity) if capacity and scheduler.reserve else state

    def one_slot(state: Any, key: jax.Array, queues: jax.Array, outputs: jax.Array) -> Any:
        views = afresh(scheduler.step, queues)
        return start(), scheduler.step(state, key, queues, Arrivals(outputs, queues), **views)

    with tracing.at(moment):
        state, key = jax.eval_shape(lambda: (start(), jax.random.key(0)))
        queues, outputs = (jax.ShapeDtypeStruct((ports,) * rank, "int32") for rank in (2, 1))
        traced = jax.jit(one_slot).trace(state, key, queues, outputs)
    try:  # for the same platform everywhere, so that a directory can move to another
        lowered = traced.lower(lowering_platforms=("cpu",))
    except (NotImplementedError, ValueError):  # it has a kernel for one accelerator
        lowered = traced.lower()
    calls_qpsjax = SCOPE in lowered.as_text(debug_info=True)
    return _Code(lowered.as_text(), constants_of(traced.jaxpr), calls_qpsjax)


def _digest(*parts: str) -> str:
    return hashlib.sha256("".join(parts).encode()).hexdigest()


def _of_scheduler(
    named: NamedScheduler, ports: int, moment: int, stored: Collection[str]
) -> Digests:
    """They change when its code or constants do, and may also change with JAX or qpsjax."""
    stem = f"scheduler {named.name} @{ports}, "
    current, *earlier = (f"{stem}jax {jax.__version__}, qpsjax {one}" for one in _VERSIONS)
    earlier = [key for key in earlier if key in stored]
    if name := catalog.name_of(named.scheduler):
        return {current: name} | {key: name for key in earlier if key.endswith("0.2.0")}
    code = _code_of(named.scheduler, ports, moment, capacity=1)
    digests = {current: _digest(code.text, *code.constants)}
    if earlier and not code.calls_qpsjax:
        digests |= dict.fromkeys(earlier, _digest(_code_of(named.scheduler, ports, moment).text))
    if any(key.startswith(stem) for key in stored) and not any(key in stored for key in digests):
        LOG.warning(
            "the stored results of %s are from other versions of JAX or qpsjax, so it cannot be "
            "checked that the scheduler is the same; it is taken to be",
            named.name,
        )
    return digests


def _of_source() -> str:
    sources = sorted(Path(__file__).parent.parent.glob("**/*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


def versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in ("jax", "jaxlib", "numpy", "scipy")}
    return {"qpsjax": VERSION, **libraries, "qpsjax's source": _of_source()}


def of_plan(plan: Plan) -> dict[str, Any]:
    """What processes must have in common beyond what a directory binds."""
    return {
        "the points": key_of({"points": [point.key for point in plan.points]}),
        "max_seconds": plan.points[0].rule.max_seconds,
        "bracket": getattr(plan.settings, "bracket", None),
        "baseline": plan.baseline,
        "whether out is given": plan.settings.out is not None,
    }


def of_files(points: Sequence[Point]) -> KnownFiles:
    found = (workload.pattern for workload in {point.workload for point in points})
    return {one.label: (one.path, digest_of(one.given_matrix)) for one in found if one.path}


def input_digests(points: Sequence[Point], stored: Collection[str]) -> Digests:
    """`stored` has the names of those that the directory holds already."""
    digests = {}
    for workload in {point.workload for point in points}:
        if digest := _of_arrays(workload):
            kind = "matrix" if workload.chain is None else "chain or matrix"
            digests[f"{kind} for pattern {workload.pattern.label}"] = digest
        if sizes := workload.sizes:
            digest = _digest(
                *map(str, (sizes.first.tolist(), sizes.count.tolist(), sizes.chance.tolist()))
            )
            digests[f"distribution of sizes {sizes.label}"] = digest
    for point in points:
        if trace := point.traffic.trace:
            digests[f"trace {point.workload.pattern.label} @{point.load}"] = trace.digest
    for named in {point.scheduler for point in points}:
        digests[f"scheduler {named.name} @origin"] = "built in" if named.is_builtin else "own"
    own = {(p.scheduler, p.switch.ports, p.moment) for p in points if not p.scheduler.is_builtin}
    for named, ports, moment in own:
        digests |= _of_scheduler(named, ports, moment, stored)
    return digests
