"""What stands behind the name of a user's matrix, chain, trace or code, to notice an edit."""

import collections
from collections.abc import Collection, Sequence
from importlib import metadata
from typing import Any

from qpsjax import source
from qpsjax.settings.patterns import KnownFiles, digest_of
from qpsjax.settings.workloads import Workload
from qpsjax.storage.store import key_of
from qpsjax.sweeps import code_digests
from qpsjax.sweeps.code_digests import Digests
from qpsjax.sweeps.planning import Plan
from qpsjax.sweeps.points import Point
from qpsjax.version import VERSION


def _of_arrays(workload: Workload) -> str:
    arrays = [] if workload.pattern.is_named else [workload.pattern.given_matrix]
    arrays += [] if workload.chain is None else [workload.chain.transition, workload.chain.packets]
    if not arrays and workload.pattern.label in ("all_to_all", "sparse"):
        return "built in"  # since a directory may hold the results of a file of that name
    return digest_of(*arrays) if arrays else ""


def versions() -> dict[str, str]:
    """The versions of qpsjax and its libraries, on which the processes of a job must agree."""
    libraries = {name: metadata.version(name) for name in ("jax", "jaxlib", "numpy", "scipy")}
    return {"qpsjax": VERSION, **libraries, "qpsjax's source": source.digest()}


def of_plan(plan: Plan) -> dict[str, Any]:
    """What processes must have in common beyond what a directory binds."""
    precision = ("rtol", "atol", "min_slots", "stop_on", "bracket")
    return {
        "the points": key_of({"points": [point.key for point in plan.points]}),
        "max_seconds": plan.points[0].rule.max_seconds,
        **{name: getattr(plan.settings, name, None) for name in precision},
        "baseline": plan.baseline,
        "whether out is given": plan.settings.out is not None,
    }


def of_files(points: Sequence[Point]) -> KnownFiles:
    """The path and digest of each traffic file, by its label."""
    found = (workload.pattern for workload in {point.workload for point in points})
    return {file.label: (file.path, digest_of(file.given_matrix)) for file in found if file.path}


def input_digests(points: Sequence[Point], stored: Collection[str]) -> Digests:
    """A digest of each input that has a name. `stored` has the names that the directory holds."""
    digests = {}
    for workload in {point.workload for point in points}:
        if digest := _of_arrays(workload):
            kind = "matrix" if workload.chain is None else "chain or matrix"
            digests[f"{kind} for pattern {workload.pattern.label}"] = digest
        if sizes := workload.sizes:
            digest = code_digests.digest(
                *map(str, (sizes.first.tolist(), sizes.count.tolist(), sizes.chance.tolist()))
            )
            digests[f"distribution of sizes {sizes.label}"] = digest
    for point in points:
        if trace := point.traffic.trace:
            digests[f"trace {point.workload.pattern.label} @{point.load}"] = trace.digest
    for named in {point.scheduler for point in points}:
        digests[f"scheduler {named.name} @origin"] = "built in" if named.is_builtin else "own"
    own = collections.defaultdict(list)
    for point in points:
        if not point.scheduler.is_builtin:
            own[point.scheduler, point.switch.ports].append(point)
    for alike in own.values():
        digests |= code_digests.of_scheduler(alike, stored)
    by_process = {(p.traffic.arrivals, p.switch.ports): p for p in points if p.workload.process}
    for point in by_process.values():
        digests |= code_digests.of_arrivals(point, stored)
    by_switch = list({point.program: point for point in points}.values())
    for name in points[0].measures:
        digests |= code_digests.of_measure(name, by_switch, stored)
    return digests
