"""A user's scheduler, arrivals and measures, as a directory records them.

Code may compute one thing at 4 ports and another at 8, or under messages. So a directory keeps,
for each name, every *context* in which its points ran the code: the shapes of what it was given.
Beside each stands the digest of the code's trace there. A later command traces its own code in
those same contexts, whatever it is about to run, and compares.
"""

import dataclasses
import functools
import json
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from qpsjax.engine import sizing
from qpsjax.engine.introspection import inspected
from qpsjax.lowering import tracing
from qpsjax.lowering.identity import Identity, digest_of
from qpsjax.lowering.operations import THREEFRY
from qpsjax.meters.measures import SlotView, value_of
from qpsjax.model.packets import Arrivals, IntermittentArrivals
from qpsjax.model.scheduler import Scheduler
from qpsjax.model.switch import Switch
from qpsjax.model.views import as_types, asking_for, views_of
from qpsjax.schedulers import catalog
from qpsjax.settings.measures import built_in
from qpsjax.settings.schedulers import NamedScheduler
from qpsjax.storage.migrations import ANY_CONTEXT
from qpsjax.sweeps.points import Point

SCHEDULER, ARRIVALS, MEASURE = "scheduler ", "arrival process ", "measure "  # before a name
_Context = dict[str, Any]


@dataclasses.dataclass
class Code:
    """What a command has under one name."""

    # From a context, as JSON, to the digest there; or to None, where a trace cannot tell.
    digest_in: Callable[[str], str | None]
    contexts: set[str] = dataclasses.field(default_factory=set)  # of the command's own points

    def digests(self, stored_contexts: Iterable[str] = ()) -> dict[str, str | None]:
        """Its digest in each of its own contexts, and in these."""
        return {text: self.digest_in(text) for text in sorted({*self.contexts, *stored_contexts})}


def _integers(*shape: int) -> Any:
    return jax.ShapeDtypeStruct(shape, jnp.int32)


def _key() -> jax.ShapeDtypeStruct:
    return jax.eval_shape(lambda: jax.random.key(0, impl=THREEFRY))


def _form_of(arrays: Any) -> str:
    """The path and type of each array in a pytree, in words that are the same in any process."""
    leaves = jax.tree.leaves_with_path(arrays)
    words = [
        f"{jax.tree_util.keystr(path)} {leaf.dtype}{list(leaf.shape)}" for path, leaf in leaves
    ]
    return re.sub(r" at 0x[0-9a-fA-F]+", "", ", ".join(words))


def _digest(version: int, *calls: tuple, facts: object = None) -> str | None:
    """Of the traces of these functions, each with its arguments, and of some facts beside."""
    traces = [tracing.trace(*call, code_version=version) for call in calls]
    identity, forms = Identity(*traces), [_form_of(traced.result) for traced in traces]
    return digest_of(identity.digest, forms, facts) if identity.is_portable else None


def _first_state(scheduler: Scheduler, context: _Context, *parameters: Any) -> Any:
    state = tracing.read_once(scheduler.init, context["ports"], *parameters)
    if context["capacity"] and scheduler.reserve:
        return tracing.read_once(scheduler.reserve, state, context["capacity"])
    return state


def _parameters_of(named: NamedScheduler) -> tuple:
    """As shapes and types. Their values are data, which `digests.py` records."""
    given = () if named.parameters is None else (named.parameters,)
    return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), given)


def _state_of(named: NamedScheduler, context: _Context, version: int) -> Any:
    start = functools.partial(_first_state, named.shared.scheduler, context)
    return tracing.trace(start, *_parameters_of(named), code_version=version).result


def _of_scheduler(named: NamedScheduler, version: int, context: _Context) -> str | None:
    scheduler, ports = named.shared.scheduler, context["ports"]
    step, reserve = scheduler.step, scheduler.reserve
    kind = IntermittentArrivals if context["is_optical"] else Arrivals
    new = kind(*(None if shape is None else _integers(*shape) for shape in context["arrivals"]))
    seen = as_types(step, ports, context["has_messages"])
    state = _state_of(named, context, version)

    def one_step(state: Any, key: Array, queues: Array, new: Arrivals, seen: Any) -> Any:
        return tracing.read_once(step, state, key, queues, new, **seen)

    calls: list[tuple] = [
        (functools.partial(_first_state, scheduler, context), *_parameters_of(named)),
        (one_step, state, _key(), _integers(ports, ports), new, seen),
    ]
    if reserve and context["capacity"]:
        larger = sizing.larger_capacity(context["capacity"])
        calls.append((lambda state: tracing.read_once(reserve, state, larger), state))
    # A view, or a `reserve`, changes what the switch does even if it is not read.
    return _digest(version, *calls, facts=(sorted(seen), reserve is None))


def _of_arrivals(point: Point, context: _Context) -> str | None:
    model, version = point.switch.arrivals, point.code_version
    table = {"rates": jax.ShapeDtypeStruct((context["ports"],) * 2, jnp.float32)}
    state = tracing.trace(model.init, table, _key(), code_version=version).result

    def one_slot(*arguments: Any) -> Any:
        offered = model.step(*arguments)
        return offered.state, offered.arrivals.counts

    return _digest(
        version, (model.init, table, _key()), (one_slot, table, state, _key(), _integers())
    )


def _of_measure(name: str, points: Sequence[Point], context: _Context) -> str | None:
    """`points` has one for each of the command's programs."""
    ports, function, version = context["ports"], points[0].measures[name], points[0].code_version
    state = None
    if context["state"]:
        own = (point.scheduler for point in points if point.scheduler.is_users_code)
        states = (named.users_state(_state_of(named, context, version)) for named in own)
        # If the command has no scheduler with such a state, the measure may well ignore it.
        state = next((state for state in states if _form_of(state) == context["state"]), None)
    matrix, outputs = _integers(ports, ports), _integers(*context["outputs"])
    view = SlotView(matrix, matrix, outputs, outputs, _integers(), None, _integers(ports), matrix)

    def value(view: SlotView, state: Any) -> Array:
        return value_of(name, function, view._replace(scheduler_state=state))

    return _digest(version, (value, view, state))


def _arrivals_given(switch: Switch, table: Any) -> Arrivals:
    """The shapes of the arrivals that a switch gives to its scheduler."""
    given = []

    def step(state: Any, key: Array, queues: Array, new: Arrivals, **seen: Array) -> Any:
        given.append(jax.tree.map(lambda array: _integers(*array.shape), new))
        return state, jnp.zeros(switch.ports, jnp.int32)

    spy = switch.scheduler._replace(step=asking_for(views_of(switch.scheduler.step), step))
    spied = switch._replace(scheduler=spy, scheduler_holds=False)
    tracing.trace(
        spied.step, table, inspected(switch, table).state, code_version=switch.code_version
    )
    return given[0]


def _contexts_of(point: Point, size: sizing.BatchSize) -> dict[str, str]:
    """By kind of code, the context in which this point's program runs it."""
    switch = sizing.with_buffers(point.switch, size.replicas, size.peak)
    table, ports = switch.tabulate(point.traffic), switch.ports
    state = point.scheduler.users_state(inspected(switch, table).state.scheduler)
    lists = {"ports": ports, "capacity": switch.capacity if switch.scheduler_keeps_packets else 0}
    contexts: dict[str, _Context] = {ARRIVALS: {"ports": ports}}
    contexts[MEASURE] = lists | {"outputs": switch.outputs_shape, "state": _form_of(state)}
    if point.scheduler.is_users_code:
        contexts[SCHEDULER] = lists | {
            "arrivals": [getattr(part, "shape", None) for part in _arrivals_given(switch, table)],
            "is_optical": switch.fabric.is_optical,
            "has_messages": switch.arrivals.messages is not None,
        }
    return {kind: json.dumps(context, sort_keys=True) for kind, context in contexts.items()}


def _from_json(digest_in: Callable[[_Context], str | None]) -> Callable[[str], str | None]:
    @functools.cache
    def of_text(text: str) -> str | None:
        try:
            return digest_in(json.loads(text))
        except Exception:  # A user's code may raise anything at shapes that it no longer takes.
            return None

    return of_text


def _known_by_name(built_in_name: str | None) -> Code:
    return Code(lambda context: built_in_name, {ANY_CONTEXT})


def in_points(points: Sequence[Point], sizes: Mapping[Switch, sizing.BatchSize]) -> dict[str, Code]:
    """The code of a user's that these points run, under names such as `measure crowded`."""
    firsts = {point.program: point for point in reversed(points)}
    contexts = functools.cache(lambda program: _contexts_of(firsts[program], sizes[program]))
    digesters: dict[Any, Callable[[str], str | None]] = {}  # A grid's floats share one.
    found: dict[str, Code] = {}

    def add(kind: str, name: str, point: Point, shared_by: Any, digest_in: Callable) -> None:
        digester = digesters.setdefault((kind, shared_by), _from_json(digest_in))
        found.setdefault(kind + name, Code(digester)).contexts.add(contexts(point.program)[kind])

    cases = {(p.scheduler.name, p.traffic.arrivals, p.program): p for p in points}
    for (label, arrivals, _), point in cases.items():
        if (named := point.scheduler).is_users_code:
            digest_in = functools.partial(_of_scheduler, named, point.code_version)
            add(SCHEDULER, label, point, named.shared.scheduler, digest_in)
        elif not named.is_builtin:  # A label of the user's stands for a built-in one.
            found[SCHEDULER + label] = _known_by_name(catalog.name_of(named.scheduler))
        if point.workload.process:
            add(ARRIVALS, arrivals, point, arrivals, functools.partial(_of_arrivals, point))
        for name, function in point.measures.items():
            if function is not built_in(name):
                digest_in = functools.partial(_of_measure, name, list(firsts.values()))
                add(MEASURE, name, point, name, digest_in)
    return found


def names_in(figures: Mapping[str, Any]) -> set[str]:
    """Every name under which a stored point may have run code. A measure is one of its columns."""
    names = {SCHEDULER + figures["scheduler"], ARRIVALS + figures.get("arrivals", "")}
    return names | {MEASURE + column for column in figures}
