"""Digests of a user's scheduler, arrivals and measures, by which a directory notices an edit.

A digest changes when the code or its constants do. It may also change with JAX or qpsjax, so its
name holds their versions.
"""

import functools
import hashlib
import logging
import re
from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from qpsjax.engine.introspection import Shapes, inspected
from qpsjax.inspection.one_slot import match
from qpsjax.lowering import tracing
from qpsjax.lowering.identity import constants_of, has_hidden_code
from qpsjax.lowering.operations import THREEFRY
from qpsjax.meters.measures import Measures, SlotView, value_of
from qpsjax.model.packets import Arrivals
from qpsjax.model.promotion import SCOPE
from qpsjax.model.scheduler import Scheduler
from qpsjax.model.switch import Switch
from qpsjax.model.views import afresh, asking_for, views_of
from qpsjax.schedulers import catalog
from qpsjax.settings.measures import built_in
from qpsjax.settings.schedulers import NamedScheduler
from qpsjax.sweeps.points import Point
from qpsjax.version import VERSION

LOG = logging.getLogger("qpsjax.out")
_SAMPLE_MATRICES = 32
_NO_PARAMETERS = Shapes.of(())
Digests = dict[str, str]


def digest(*parts: str) -> str:
    """A hash of some text."""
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
        return digest(self.text, *self.constants)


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


@functools.lru_cache(maxsize=64)
def _code_of(
    scheduler: Scheduler,
    ports: int,
    code_version: int,
    capacity: int = 0,
    parameters: Shapes = _NO_PARAMETERS,
) -> _Code:
    """A scheduler's `init`, `reserve` and `step`, in one form for all kinds of traffic."""

    def start(*given: Any) -> Any:
        state = scheduler.init(ports, *given)
        return scheduler.reserve(state, capacity) if capacity and scheduler.reserve else state

    def one_slot(state: Any, key: Array, queues: Array, outputs: Array, *given: Any) -> Any:
        arrivals, views = Arrivals(outputs, queues), afresh(scheduler.step, queues)
        return start(*given), scheduler.step(state, key, queues, arrivals, **views)

    with tracing.using_version(code_version):
        given = parameters.arrays()
        state, key = jax.eval_shape(lambda given: (start(*given), jax.random.key(0)), given)
        queues, outputs = (jax.ShapeDtypeStruct((ports,) * rank, "int32") for rank in (2, 1))
        jitted = jax.jit(one_slot, keep_unused=bool(given))
        return _lowered(jitted.trace(state, key, queues, outputs, *given))


def _code_of_named(named: NamedScheduler, ports: int, code_version: int) -> _Code:
    """A grid's schedulers that differ only in their floats are traced once for all."""
    if not (named.of_grid and named.general):
        return _code_of(named.scheduler, ports, code_version, 1)
    code = _code_of(named.general, ports, code_version, 1, Shapes.of((named.parameters,)))
    numbers = [leaf.tobytes().hex() for leaf in jax.tree.leaves(named.parameters)]
    return code._replace(constants=[*code.constants, *numbers])


@functools.lru_cache(maxsize=64)
def _step_in(program: Switch, table: Shapes) -> tuple[str, _Code]:
    """What a switch gives to its scheduler's step, in words, and the step's code for it.

    A step may take other branches, and read other values, under messages or other arrival models.
    """
    switch, calls = program._replace(capacity=1), []
    step, version = switch.scheduler.step, switch.code_version

    def recording(*arguments: Any, **views: Array) -> Any:
        calls.append(jax.eval_shape(lambda *given: given, arguments, views))
        return step(*arguments, **views)

    recorder = switch.scheduler._replace(step=asking_for(views_of(step), recording))
    watched = switch._replace(scheduler=recorder)
    with tracing.using_version(version):
        jax.eval_shape(
            lambda rates: watched.step(rates, watched.init(rates, _key())), table.arrays()
        )
    code = _code_at(version, lambda arguments, views: step(*arguments, **views), *calls[0])
    (state, *_, arrivals), views = calls[0]
    shapes = [leaf.shape for leaf in jax.tree.leaves((state, arrivals))]
    return f"{type(arrivals).__name__} {shapes} {sorted(views)}", code


def _key() -> Array:
    return jax.random.key(0, impl=THREEFRY)


def _of_sample_matchings(scheduler: Scheduler, ports: int) -> str | None:
    """A digest of its matchings for some fixed queue matrices, if it gives the same ones twice."""

    def matching(key: Array) -> Array:
        queues = jnp.maximum(jax.random.randint(key, (ports, ports), -8, 16), 0)
        return match(scheduler, jax.random.fold_in(key, 1), queues)

    sample = jax.jit(lambda: jax.lax.map(matching, jax.random.split(_key(), _SAMPLE_MATRICES)))
    try:
        first, second = sample().tolist(), sample().tolist()
    except Exception:  # a user's code may raise anything at queues that its own runs never have
        return None
    return digest(str(first)) if first == second else None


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
        else digest(_code_of(scheduler, point.switch.ports, point.code_version).text)
        for release, key in keys.items()
    }


def _stem(point: Point) -> str:
    return f"scheduler {point.scheduler.name} @{point.switch.ports}, "


def _versioned(stem: str, part: str) -> str:
    return f"{stem}{part}, jax {jax.__version__}, qpsjax {VERSION}"


def _warn_if_unsure(
    kind: str, name: str, stem: str, is_hidden: bool, digests: Digests, stored: Collection[str]
) -> None:
    """Says so if results of this name are stored, and the digests cannot show the same code."""
    earlier = [key for key in stored if key.startswith(stem)]
    if not earlier or not (is_hidden or digests.keys().isdisjoint(earlier)):
        return
    if is_hidden:
        reason = "come from code outside JAX, such as a callback"
    elif any(key.endswith(_versioned("", "")) for key in earlier):
        reason = "are of another size of switch or another scheduler"
    else:
        reason = "are from other versions of JAX or qpsjax"
    LOG.warning(
        "the stored results of %s %s, so it cannot be checked that the %s is the same; "
        "it is taken to be. If you changed it, give it another name or use another directory",
        *(name, reason, kind),
    )


def of_scheduler(points: Sequence[Point], stored: Collection[str]) -> Digests:
    """The digests of the scheduler that these points share. `stored` names the directory's."""
    first = points[0]
    scheduler, ports, stem = first.scheduler.scheduler, first.switch.ports, _stem(first)
    if name := catalog.name_of(scheduler):
        return {_versioned(stem, "code"): name} | _for_earlier_releases(first, None, stored)
    code = _code_of_named(first.scheduler, ports, first.code_version)
    traffics = {point.program: point.traffic for point in points}
    steps = dict(_step_in(s, Shapes.of(s.arrivals.tabulate(traffics[s]))) for s in traffics)
    digests = {_versioned(stem, "code"): code.digest} | _for_earlier_releases(first, code, stored)
    for given, step in steps.items():
        digests[_versioned(stem, f"step given {given}")] = step.digest
    is_hidden = any(part.is_hidden for part in (code, *steps.values()))
    if is_hidden and not code.has_effects and (sample := _of_sample_matchings(scheduler, ports)):
        digests[_versioned(stem, f"matchings on a {jax.default_backend()}")] = sample
    _warn_if_unsure("scheduler", first.scheduler.name, stem, is_hidden, digests, stored)
    return digests


def _code_at(code_version: int, function: Callable[..., Any], *arguments: Any) -> _Code:
    with tracing.using_version(code_version):
        # Without its unused arguments, the text would not say which of them it reads.
        return _lowered(jax.jit(function, keep_unused=True).trace(*arguments))


def of_arrivals(point: Point, stored: Collection[str]) -> Digests:
    """The digests of a point's arrival process, which is a user's."""
    model, name = point.switch.arrivals, point.traffic.arrivals

    def first_slot(table: Any, key: Array, other: Array, slot: Array) -> Any:
        offered = model.step(table, state := model.init(table, key), other, slot)
        return state, offered.state, offered.arrivals.counts

    key, slot = jax.eval_shape(lambda: (_key(), jnp.int32(0)))
    code = _code_at(point.code_version, first_slot, model.tabulate(point.traffic), key, key, slot)
    stem = f"arrival process {name} @{point.switch.ports}, "
    digests = {_versioned(stem, "code"): code.digest}
    _warn_if_unsure("arrival process", name, stem, code.is_hidden, digests, stored)
    return digests | {
        f"period of {name} @declared": str(point.traffic.process and point.traffic.process.period)
    }


def _view_at(point: Point) -> SlotView:
    switch = point.switch
    meter = next(meter for meter in switch.meters if isinstance(meter, Measures))
    state = inspected(switch, switch.tabulate(point.traffic)).state
    return jax.eval_shape(lambda state: meter.sample_view(state, meter.init(switch, state)), state)


def of_measure(name: str, points: Sequence[Point], stored: Collection[str]) -> Digests:
    """The digests of one measure, for each form in which these points show it a slot."""
    function, stem, codes = points[0].measures[name], f"measure {name} @code, ", {}
    if function is built_in(name):
        return {f"measure {name} @origin": "built in"}
    for point in points:
        view = _view_at(point)
        given = [f"{leaf.dtype}{list(leaf.shape)}" for leaf in jax.tree.leaves(view)]
        whose = point.scheduler.name if jax.tree.leaves(view.scheduler_state) else "any"
        if (key := _versioned(stem, f"given {given} by {whose}")) not in codes:
            codes[key] = _code_at(
                point.code_version, lambda view: value_of(name, function, view), view
            )
    digests = {key: code.digest for key, code in codes.items()}
    is_hidden = any(code.is_hidden for code in codes.values())
    _warn_if_unsure("measure", name, stem, is_hidden, digests, stored)
    return digests | {f"measure {name} @origin": "own"}
