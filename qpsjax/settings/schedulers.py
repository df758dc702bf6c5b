"""From what a user names or passes to a scheduler, with a label for its rows."""

import functools
import hashlib
import importlib
import importlib.util
import os
import sys
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import jax

from qpsjax import values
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
from qpsjax.schedulers.parametric import Parametric, shared
from qpsjax.schedulers.unplayed import refuse_to_hold


class NamedScheduler(NamedTuple):
    name: str
    scheduler: Scheduler
    is_builtin: bool  # so the name says all there is to say about it
    origin: Parametric | None = None
    general: Scheduler | None = None  # of a `Parametric`

    @property
    def parameters(self) -> Any:
        return self.origin and self.origin.parameters

    @property
    def shared(self) -> "NamedScheduler":
        """The form that takes `parameters` as data, if there are any."""
        return self._replace(scheduler=self.general or self.scheduler)

    @property
    def needs_order(self) -> bool:
        """Whether it must see the packets one by one, and have buffers to keep them in."""
        return catalog.name_of(self.scheduler) == "fifo"

    def switch(self, traffic: Traffic, tails: bool, capacity: int = 0, **more: Any) -> Switch:
        """Refuses what has no meaning for this scheduler."""
        scheduler, model = self.scheduler, arrival_model(traffic)
        if traffic.chain and self.needs_order:
            raise InputError("scheduler: fifo cannot run with a chain, whose packets have no order")
        if needs_messages(scheduler.step) and not model.messages:
            raise InputError(
                f"scheduler: {self.name} looks at messages, and {traffic.arrivals} arrivals have "
                "none; use arrivals messages or trace"
            )
        if (fabric := more.get("fabric", Fabric())).is_optical:
            refuse_to_hold(self.name, scheduler, traffic.ports)
        known: dict[str, Any] = {
            "trusted": catalog.is_own(scheduler),
            "offers_empty": catalog.offers_empty(scheduler),
            "rests": catalog.rests(scheduler, fabric),
            "moment": tracing.new_code_version(),
        }
        return Switch(scheduler, model, traffic.ports, tails, capacity, **known | more)


def _import(module: str) -> ModuleType:
    if module.endswith(".py"):
        spec = importlib.util.spec_from_file_location(f"_qpsjax_{Path(module).stem}", module)
        assert spec is not None
        sys.modules[spec.name] = loaded = importlib.util.module_from_spec(spec)
        # Not through Python's cache of bytecode, which misses an edit within the same second.
        exec(compile(Path(module).read_bytes(), module, "exec"), vars(loaded))
        return loaded
    # An installed command does not look in the working directory, but its user expects it to.
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    return importlib.import_module(module)


def _load(text: str) -> Any:
    module, _, attribute = text.rpartition(":")
    try:
        return getattr(_import(module), attribute)
    except Exception as error:
        raise InputError(
            f"scheduler: cannot load {text!r} as MODULE:NAME ({type(error).__name__}: {error}); "
            f"built-in names: {catalog.FORMS}"
        ) from error


def _label(given: Any) -> str:
    function = given[1] if isinstance(given, tuple) else given
    name = getattr(getattr(function, "func", function), "__name__", type(function).__name__)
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


def resolve(given: Any) -> NamedScheduler:
    if isinstance(given, Parametric):
        return _with_parameters(given)
    if not isinstance(given, str):
        if name := catalog.name_of(given):
            return NamedScheduler(name, given, True)
        scheduler = custom(given)
        return NamedScheduler(_label(given), scheduler, False)
    text = given.strip()
    if ":" in text and "=" not in text.rpartition(":")[2] and not catalog.is_reserved(text):
        return resolve(_load(text))._replace(name=text, is_builtin=False)
    return NamedScheduler(catalog.canonical_name(text), catalog.builtin(text), True)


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
        return [resolve(one)._replace(name=str(k), is_builtin=False) for k, one in given.items()]
    by_name: dict[str, NamedScheduler] = {}
    every = list(map(resolve, [given] if _is_one_pair(given) else values.items("scheduler", given)))
    builtins = {one.name for one in every if one.is_builtin}
    for one in every:
        if one.name in builtins and not one.is_builtin:
            one = one._replace(name=f"custom:{one.name}")
        if by_name.setdefault(one.name, one) != one:
            raise InputError(f"scheduler: two are called {one.name!r}; pass a dict to label them")
    return list(by_name.values())


def resolve_baseline(given: Any, others: list[NamedScheduler]) -> NamedScheduler:
    """One of `others` by its label, or any other scheduler."""
    by_name = {one.name: one for one in others}
    try:
        baseline = (isinstance(given, str) and by_name.get(given)) or resolve(given)
    except InputError as error:
        raise InputError(str(error).replace("scheduler:", "baseline:", 1)) from error
    if by_name.get(baseline.name, baseline) != baseline:
        raise InputError(f"baseline: another scheduler is also called {baseline.name!r}")
    return baseline
