"""What stands behind the name of a user's matrix, chain or scheduler, to notice an edit."""

import collections
import hashlib
import logging
import re
from collections.abc import Collection, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from qpsjax.inspection.one_slot import match
from qpsjax.lowering import tracing
from qpsjax.lowering.identity import constants_of, has_hidden_code
from qpsjax.lowering.operations import THREEFRY
from qpsjax.model.packets import Arrivals
from qpsjax.model.promotion import SCOPE
from qpsjax.model.scheduler import Scheduler
from qpsjax.model.views import afresh, asking_for, views_of
from qpsjax.schedulers import catalog
from qpsjax.settings.patterns import KnownFiles, digest_of
from qpsjax.settings.workloads import Workload
from qpsjax.storage.store import key_of
from qpsjax.sweeps.planning import Plan
from qpsjax.sweeps.points import Point
from qpsjax.version import VERSION

LOG = logging.getLogger("qpsjax.out")
_SAMPLE_MATRICES = 32
Digests = dict[str, str]


def _of_arrays(workload: Workload) -> str:
    arrays = [] if workload.pattern.is_named else [workload.pattern.given_matrix]
    arrays += [] if workload.chain is None else [workload.chain.transition, workload.chain.packets]
    return digest_of(*arrays) if arrays else ""


def _digest(*parts: str) -> str:
    return hashlib.sha256("".join(parts).encode()).hexdigest()


class _Code(NamedTuple):
    """A function of a user's, as it is given to the compiler."""

    text: str
    constants: list[str]  # which newer releases of JAX leave out of the text
    calls_qpsjax: bool
    is_hidden: bool  # in part: the text only names a callback or a native function
    has_effects: bool

    @property
    def digest(self) -> str:
        return _digest(self.text, *self.constants)


def _lowered(traced: jax.stages.Traced) -> _Code:
    try:  # for the same platform everywhere, so that a directory can move to another
        lowered = traced.lower(lowering_platforms=("cpu",))
    except (NotImplementedError, ValueError):  # it has a kernel for one accelerator
        lowered = traced.lower()
    # It names the parts of a state, and their keys may print as an address in this process.
    text = re.sub(r" at 0x[0-9a-fA-F]+", "", lowered.as_text())
    return _Code(
        text,
        constants_of(traced.jaxpr),
        calls_qpsjax=SCOPE in lowered.as_text(debug_info=True),
        is_hidden="custom_call" in text and has_hidden_code(traced.jaxpr),
        has_effects=bool(traced.jaxpr.effects),
    )


def _code_of(scheduler: Scheduler, ports: int, moment: int, capacity: int = 0) -> _Code:
    """A scheduler's `init`, `reserve` and `step`, in one form for all kinds of traffic."""

    def start() -> Any:
        state = scheduler.init(ports)
        return scheduler.reserve(state, capacity) if capacity and scheduler.reserve else state

    def one_slot(state: Any, key: jax.Array, queues: jax.Array, outputs: jax.Array) -> Any:
        views = afresh(scheduler.step, queues)
        return start(), scheduler.step(state, key, queues, Arrivals(outputs, queues), **views)

    with tracing.using_version(moment):
        state, key = jax.eval_shape(lambda: (start(), jax.random.key(0)))
        queues, outputs = (jax.ShapeDtypeStruct((ports,) * rank, "int32") for rank in (2, 1))
        return _lowered(jax.jit(one_slot).trace(state, key, queues, outputs))


def _step_at(point: Point) -> tuple[str, _Code]:
    """What this point's switch gives to its scheduler's step, in words, and the step's code for it.

    A step may take other branches, and read other values, under messages or other arrival models.
    """
    switch, calls = point.switch._replace(capacity=1), []
    step = switch.scheduler.step

    def recording(*arguments: Any, **views: jax.Array) -> Any:
        calls.append(jax.eval_shape(lambda *given: given, arguments, views))
        return step(*arguments, **views)

    recorder = switch.scheduler._replace(step=asking_for(views_of(step), recording))
    watched, table = switch._replace(scheduler=recorder), switch.arrivals.tabulate(point.traffic)
    with tracing.using_version(point.moment):
        jax.eval_shape(lambda rates: watched.step(rates, watched.init(rates, _key())), table)
        # Without its unused arguments, the text would not say which of them it reads.
        whole = jax.jit(lambda arguments, views: step(*arguments, **views), keep_unused=True)
        code = _lowered(whole.trace(*calls[0]))
    (state, *_, arrivals), views = calls[0]
    shapes = [leaf.shape for leaf in jax.tree.leaves((state, arrivals))]
    return f"{type(arrivals).__name__} {shapes} {sorted(views)}", code


def _key() -> jax.Array:
    return jax.random.key(0, impl=THREEFRY)


def _of_sample_matchings(scheduler: Scheduler, ports: int) -> str | None:
    """A digest of its matchings for some fixed queue matrices, if it gives the same ones twice."""

    def matching(key: jax.Array) -> jax.Array:
        queues = jnp.maximum(jax.random.randint(key, (ports, ports), -8, 16), 0)
        return match(scheduler, jax.random.fold_in(key, 1), queues)

    sample = jax.jit(lambda: jax.lax.map(matching, jax.random.split(_key(), _SAMPLE_MATRICES)))
    try:
        first, second = sample().tolist(), sample().tolist()
    except Exception:  # a user's code may raise anything at queues that its own runs never have
        return None
    return _digest(str(first)) if first == second else None


def _for_earlier_releases(point: Point, code: _Code | None, stored: Collection[str]) -> Digests:
    """The digests that earlier releases would give, where the directory has one to compare."""
    scheduler = point.scheduler.scheduler
    keys = {
        release: key
        for release in ("0.1.0", "0.2.0", "0.3.0")
        if (key := f"{_stem(point)}jax {jax.__version__}, qpsjax {release}") in stored
    }
    if code is None:  # built in, which the first release did not store by name
        return {
            keys[release]: catalog.name_of(scheduler) or "" for release in keys.keys() - {"0.1.0"}
        }
    if code.calls_qpsjax:  # whose code is not theirs
        return {}
    return {
        key: code.digest
        if release == "0.3.0"
        else _digest(_code_of(scheduler, point.switch.ports, point.moment).text)
        for release, key in keys.items()
    }


def _stem(point: Point) -> str:
    return f"scheduler {point.scheduler.name} @{point.switch.ports}, "


def _of_scheduler(points: Sequence[Point], stored: Collection[str]) -> Digests:
    """Digests of the scheduler that these points share, with a warning if they leave a doubt.

    They change when its code or constants do. They may also change with JAX or qpsjax, so their
    names have those versions.
    """
    first = points[0]
    scheduler, ports, stem = first.scheduler.scheduler, first.switch.ports, _stem(first)

    def key(part: str) -> str:
        return f"{stem}{part}, jax {jax.__version__}, qpsjax {VERSION}"

    if name := catalog.name_of(scheduler):
        return {key("code"): name} | _for_earlier_releases(first, None, stored)
    code = _code_of(scheduler, ports, first.moment, capacity=1)
    steps = dict(map(_step_at, {point.switch: point for point in points}.values()))
    digests = {key("code"): code.digest} | _for_earlier_releases(first, code, stored)
    digests |= {key(f"step given {given}"): step.digest for given, step in steps.items()}
    doubt = ""
    if any(part.is_hidden for part in (code, *steps.values())):
        doubt = "come from code outside JAX, such as a callback"
        if not code.has_effects and (sample := _of_sample_matchings(scheduler, ports)):
            digests[key(f"matchings on a {jax.default_backend()}")] = sample
    elif digests.keys().isdisjoint(stored):
        doubt = "are from other versions of JAX or qpsjax"
    if doubt and any(name.startswith(stem) for name in stored):
        LOG.warning(
            "the stored results of %s %s, so it cannot be checked that the scheduler is the same; "
            "it is taken to be. If you changed it, give it another name or use another directory",
            first.scheduler.name,
            doubt,
        )
    return digests


def _of_source() -> str:
    sources = sorted(Path(__file__).parent.parent.glob("**/*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


def versions() -> dict[str, str]:
    """The versions of qpsjax and its libraries, on which the processes of a job must agree."""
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
    """The path and digest of each traffic file, by its label."""
    found = (workload.pattern for workload in {point.workload for point in points})
    return {one.label: (one.path, digest_of(one.given_matrix)) for one in found if one.path}


def input_digests(points: Sequence[Point], stored: Collection[str]) -> Digests:
    """A digest of each input that has a name. `stored` has the names that the directory holds."""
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
    own = collections.defaultdict(list)
    for point in points:
        if not point.scheduler.is_builtin:
            own[point.scheduler, point.switch.ports].append(point)
    for alike in own.values():
        digests |= _of_scheduler(alike, stored)
    return digests
