"""What stands behind the name of a user's matrix, chain or scheduler, to notice an edit."""

import hashlib
from collections.abc import Sequence
from importlib import metadata
from typing import Any

import jax

from qpsjax.engine import cache
from qpsjax.model.packets import Arrivals
from qpsjax.model.schedulers import catalog
from qpsjax.model.schedulers.base import Scheduler
from qpsjax.settings.patterns import KnownFiles, digest_of
from qpsjax.settings.workloads import Workload
from qpsjax.storage.store import key_of
from qpsjax.sweeps.planning import Plan
from qpsjax.sweeps.points import Point
from qpsjax.version import VERSION


def _of_arrays(workload: Workload) -> str:
    arrays = [] if workload.pattern.is_named else [workload.pattern.matrix]
    arrays += [] if workload.chain is None else [workload.chain.transition, workload.chain.packets]
    return digest_of(*arrays) if arrays else ""


def _of_code(scheduler: Scheduler, ports: int) -> str:
    """Changes when the code or its constants do, and may also change with JAX or qpsjax."""

    if name := catalog.name_of(scheduler):
        return name

    def one_slot(state: Any, key: jax.Array, queues: jax.Array, outputs: jax.Array) -> Any:
        arrivals = Arrivals(outputs, queues)
        return scheduler.init(ports), scheduler.step(state, key, queues, arrivals)

    state, key = jax.eval_shape(lambda: (scheduler.init(ports), jax.random.key(0)))
    queues, outputs = (jax.ShapeDtypeStruct((ports,) * rank, "int32") for rank in (2, 1))
    traced = jax.jit(one_slot).trace(state, key, queues, outputs)
    try:  # for the same platform everywhere, so that a directory can move to another
        text = traced.lower(lowering_platforms=("cpu",)).as_text()
    except (NotImplementedError, ValueError):  # it has a kernel for one accelerator
        text = traced.lower().as_text()
    return hashlib.sha256(text.encode()).hexdigest()


def versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in ("jax", "jaxlib", "numpy", "scipy")}
    return {"qpsjax": VERSION, **libraries, "qpsjax's source": cache.source_digest()}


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
    return {one.label: (one.path, digest_of(one.matrix)) for one in found if one.path}


def input_digests(points: Sequence[Point]) -> dict[str, str]:
    digests = {}
    for workload in {point.workload for point in points}:
        if digest := _of_arrays(workload):
            kind = "matrix" if workload.chain is None else "chain or matrix"
            digests[f"{kind} for pattern {workload.pattern.label}"] = digest
    for named in {point.scheduler for point in points}:
        digests[f"scheduler {named.name} @origin"] = "built in" if named.is_builtin else "own"
    # Digests of code can only be compared within one version of what traces it.
    tracer = f"jax {jax.__version__}, qpsjax {VERSION}"
    own = {(p.scheduler, p.switch.ports) for p in points if not p.scheduler.is_builtin}
    for named, ports in own:
        digests[f"scheduler {named.name} @{ports}, {tracer}"] = _of_code(named.scheduler, ports)
    return digests
