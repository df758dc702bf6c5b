"""What stands behind the name of a user's matrix, chain, sizes or trace, to notice an edit."""

import hashlib
from collections.abc import Sequence
from importlib import metadata
from typing import Any

import jax

from qpsjax import source
from qpsjax.settings.measures import built_in
from qpsjax.settings.patterns import KnownFiles, digest_of
from qpsjax.settings.workloads import Workload
from qpsjax.storage.store import key_of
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
        "same_code": plan.settings.same_code,
        "whether out is given": plan.settings.out is not None,
    }


def of_files(points: Sequence[Point]) -> KnownFiles:
    """The path and digest of each traffic file, by its label."""
    found = (workload.pattern for workload in {point.workload for point in points})
    return {file.label: (file.path, digest_of(file.given_matrix)) for file in found if file.path}


def input_digests(points: Sequence[Point]) -> dict[str, str]:
    """A digest of each input that has a name. Of code, it has what needs no trace."""
    digests = {}
    for workload in {point.workload for point in points}:
        if digest := _of_arrays(workload):
            kind = "matrix" if workload.chain is None else "chain or matrix"
            digests[f"{kind} for pattern {workload.pattern.label}"] = digest
        if sizes := workload.sizes:
            text = f"{sizes.first.tolist()}{sizes.count.tolist()}{sizes.chance.tolist()}"
            digest = hashlib.sha256(text.encode()).hexdigest()
            digests[f"distribution of sizes {sizes.label}"] = digest
    for point in points:
        if trace := point.traffic.trace:
            digests[f"trace {point.workload.pattern.label} @{point.load}"] = trace.digest
    for named in {point.scheduler for point in points}:
        digests[f"scheduler {named.name} @origin"] = "built in" if named.is_builtin else "own"
        if leaves := jax.tree.leaves(named.parameters):
            numbers = b"".join(leaf.tobytes() for leaf in leaves)
            digests[f"scheduler {named.name} @parameters"] = hashlib.sha256(numbers).hexdigest()
    for workload in {point.workload for point in points if point.workload.process}:
        period = workload.process and workload.process.period
        digests[f"period of {workload.arrivals} @declared"] = str(period)
    for name, function in points[0].measures.items():
        digests[f"measure {name} @origin"] = "built in" if function is built_in(name) else "own"
    return digests
