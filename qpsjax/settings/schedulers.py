"""From what a user names or passes to a scheduler, with a label for its rows."""

import functools
import hashlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax

from qpsjax.errors import InputError
from qpsjax.lowering import tracing
from qpsjax.model.arrivals import arrival_model
from qpsjax.model.fabric import Fabric
from qpsjax.model.scheduler import Scheduler
from qpsjax.model.switch import Switch
from qpsjax.model.traffic import Traffic
from qpsjax.model.views import needs_messages
from qpsjax.schedulers import catalog
from qpsjax.schedulers.custom import custom
from qpsjax.schedulers.parametric import Parametric, numbers_by_name, shared
from qpsjax.schedulers.unplayed import refuse_to_hold
from qpsjax.settings import grids, importing
from qpsjax.settings.grids import GridScheduler
from qpsjax.settings.own_holds import for_own_holds, gives_hold

_PLAIN = Fabric()


class NamedScheduler(NamedTuple):
    """A scheduler, with the label of its rows."""

    name: str
    scheduler: Scheduler
    is_builtin: bool  # so the name says all there is to say about it
    origin: Parametric | None = None
    general: Scheduler | None = None  # of a `Parametric`
    of_grid: GridScheduler | None = None

    @property
    def columns(self) -> dict[str, Any]:
        """Its values in a grid, its numbers as a `Parametric`, or its options as a built-in."""
        if self.of_grid:
            return self.of_grid.columns
        if self.origin:
            return numbers_by_name(self.origin.parameters)
        return catalog.parameters_of(name) if (name := catalog.name_of(self.scheduler)) else {}

    @property
    def parameters(self) -> Any:
        """Its parameters, if it is a `Parametric`."""
        return self.origin and self.origin.parameters

    @property
    def shared(self) -> "NamedScheduler":
        """The form that takes `parameters` as data, if there are any."""
        return self._replace(scheduler=self.general or self.scheduler)

    @property
    def family(self) -> catalog.Family:
        """What is known of it without running it."""
        return catalog.family_of(self.scheduler)

    def users_state(self, state: Any) -> Any:
        """The part of the scheduler's state that a user's `init` made, if there is one."""
        if not self.is_users_code:
            return None
        return state[1] if self.general else state

    @property
    def is_users_code(self) -> bool:
        """Whether it is a user's own, and not a built-in one under any label."""
        return catalog.name_of(self.scheduler) is None

    def switch(
        self,
        traffic: Traffic,
        tails: bool,
        capacity: int = 0,
        fabric: Fabric = _PLAIN,
        code_version: int | None = None,
    ) -> Switch:
        """The switch that it schedules, without meters. It refuses what has no meaning."""
        scheduler, model, is_ours = (
            self.scheduler,
            arrival_model(traffic),
            catalog.is_builtin_code(self.scheduler),
        )
        if self.family.needs_order and (traffic.chain or traffic.process):
            source = "a chain" if traffic.chain else "arrivals of your own"
            raise InputError(
                f"scheduler: fifo cannot run with {source}, whose packets have no order"
            )
        if needs_messages(scheduler.step) and not traffic.kind.has_messages:
            raise InputError(
                f"scheduler: {self.name} looks at messages, and {traffic.arrivals} arrivals have "
                "none; use arrivals messages or trace"
            )
        code_version = tracing.new_code_version() if code_version is None else code_version
        if holds := gives_hold(scheduler, traffic.ports, code_version):
            fabric = for_own_holds(self.name, fabric)
        if fabric.is_optical:
            refuse_to_hold(self.name, scheduler, traffic.ports)
        return Switch(
            *(scheduler, model, traffic.ports, tails, capacity),
            trusted=is_ours,
            name=(is_ours and catalog.name_of(scheduler)) or "",
            code_version=code_version,
            fabric=fabric,
            matches_empty_voqs=not is_ours or self.family.matches_empty_voqs,
            idle_is_deterministic=is_ours and not self.family.is_random_when_empty(fabric),
            scheduler_holds=holds,
            keeps_pending=fabric.is_optical and self.is_users_code,
        )


def _label(given: Any) -> str:
    name = importing.name_of(given[1] if isinstance(given, tuple) else given)
    # A user's `islip` must not pass for the built-in one.
    return f"custom:{name}" if catalog.is_reserved(name) or name == "step" else name


def _scheduler(given: Any) -> Scheduler:
    return resolve(given).scheduler


@functools.lru_cache(maxsize=64)  # the same object each time, so that a list may name it twice
def _bound(given: Parametric, general: Scheduler) -> Scheduler:
    return general._replace(init=lambda ports: general.init(ports, given.parameters))


def _with_parameters(given: Parametric) -> NamedScheduler:
    """Labelled by their values, or where they are many, by a digest."""
    general, leaves = shared(given, _scheduler), jax.tree.leaves(given.parameters)
    known = [leaf for leaf in leaves if not isinstance(leaf, jax.core.Tracer)]
    text = " ".join(str(number) for leaf in known for number in leaf.flat)
    text = text if len(text) <= 40 else hashlib.sha256(text.encode()).hexdigest()[:8]
    name = f"{_label(given.make_scheduler)}({text})"
    return NamedScheduler(name, _bound(given, general), False, given, general)


def _of_grid(given: GridScheduler) -> NamedScheduler:
    name = f"{_label(given.make_scheduler)}({given.arguments})"
    return resolve(given.made())._replace(name=name, is_builtin=False, of_grid=given)


def built_in(text: str) -> NamedScheduler:
    """The built-in scheduler of this name. No text makes it import anything."""
    return NamedScheduler(catalog.canonical_name(text), catalog.builtin(text), True)


def _named_by(text: str) -> list[NamedScheduler]:
    """The scheduler that a text names, or those of its grid."""
    if members := grids.from_text(text):
        return list(map(_of_grid, members))
    if ":" in text and "=" not in text.rpartition(":")[2] and not catalog.is_reserved(text):
        loaded = importing.load("scheduler", text, catalog.FORMS)
        if isinstance(loaded, list):
            return resolve_all(loaded)
        return [resolve(loaded)._replace(name=text, is_builtin=False)]
    return [built_in(text)]


def resolve(given: Any) -> NamedScheduler:
    """The scheduler that a name, MODULE:NAME, a function, a pair or a `Parametric` stands for."""
    if isinstance(given, Parametric):
        return _with_parameters(given)
    if isinstance(given, GridScheduler):
        return _of_grid(given)
    if isinstance(given, str):
        if len(found := _named_by(given.strip())) > 1:
            raise InputError(f"scheduler: {given!r} names {len(found)}, where one is wanted")
        return found[0]
    if name := catalog.name_of(given):
        return NamedScheduler(name, given, True)
    scheduler = custom(given)
    return NamedScheduler(_label(given), scheduler, False)


def _each_in(item: Any) -> list[NamedScheduler]:
    """An item of a list may be a whole grid."""
    if isinstance(item, str):
        return _named_by(item.strip())
    return resolve_all(item) if isinstance(item, list) else [resolve(item)]


def _are_same(first: NamedScheduler, second: NamedScheduler) -> bool:
    """A grid's scheduler is made anew each time that it is named."""
    if first.of_grid and second.of_grid:
        return first.of_grid.is_same(second.of_grid)
    return first == second


def _is_one_pair(given: Any) -> bool:
    return isinstance(given, Scheduler) or (
        isinstance(given, tuple)
        and (hasattr(given, "step") or (len(given) == 2 and all(map(callable, given))))
    )


def resolve_all(given: Any) -> list[NamedScheduler]:
    """One scheduler, a list of them, or a dict from label to scheduler."""
    if isinstance(given, Mapping):
        if not given:
            raise InputError("scheduler: the dict is empty")
        return [resolve(v)._replace(name=str(k), is_builtin=False) for k, v in given.items()]
    by_name: dict[str, NamedScheduler] = {}
    items = [given] if _is_one_pair(given) else grids.listed(given)
    every = [named for item in items for named in _each_in(item)]
    builtins = {named.name for named in every if named.is_builtin}
    for named in every:
        if named.name in builtins and not named.is_builtin:
            named = named._replace(name=f"custom:{named.name}")
        if not _are_same(by_name.setdefault(named.name, named), named):
            raise InputError(f"scheduler: two are called {named.name!r}; pass a dict to label them")
    return list(by_name.values())


def resolve_baseline(given: Any, others: list[NamedScheduler]) -> NamedScheduler:
    """One of `others` by its label, or any other scheduler."""
    by_name = {named.name: named for named in others}
    try:
        baseline = (isinstance(given, str) and by_name.get(given)) or resolve(given)
    except InputError as error:
        labels = [f"; or give a label such as {named.name!r}" for named in others if named.of_grid]
        message = str(error).replace("scheduler:", "baseline:", 1) + "".join(labels[:1])
        raise InputError(message) from error
    if baseline.of_grid:  # whose label may differ, as 1 does from 1.0
        baseline = next((named for named in others if _are_same(named, baseline)), baseline)
    if by_name.get(baseline.name, baseline) != baseline:
        raise InputError(f"baseline: another scheduler is also called {baseline.name!r}")
    return baseline
