"""From what a user names or passes as `arrivals` to models, each with a label for its rows."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from qpsjax import values
from qpsjax.errors import InputError
from qpsjax.model.process import ArrivalProcess
from qpsjax.model.traffic import ARRIVAL_MODELS
from qpsjax.settings import importing

_NAMES = ", ".join(ARRIVAL_MODELS)


class OwnArrivals(NamedTuple):
    """A user's arrivals, and their label."""

    label: str
    given: Any  # MODULE:NAME, a function or an `ArrivalProcess`

    def process(self) -> ArrivalProcess:
        """The process. A module is imported only now, once JAX has been set up."""
        found = self.given
        if isinstance(found, str):
            found = importing.load("arrivals", found, _NAMES)
        if not (isinstance(found, ArrivalProcess) or callable(found)):
            raise InputError(f"arrivals: {self.label} is no function or ArrivalProcess: {found!r}")
        return found if isinstance(found, ArrivalProcess) else ArrivalProcess(found)


def _checked(given: Any, label: str = "") -> str | OwnArrivals:
    if isinstance(given, OwnArrivals):
        return given
    if isinstance(given, str) and ":" in given:
        return OwnArrivals(_distinct(label or given.strip()), given.strip())
    if isinstance(given, ArrivalProcess) or callable(given):
        name = importing.name_of(getattr(given, "step", given))
        return OwnArrivals(_distinct(label or name), given)
    if not isinstance(given, str) or values.spelled(given) not in ARRIVAL_MODELS:
        raise InputError(
            f"arrivals: unknown value {given!r}; valid: {_NAMES}, or your own: a function of "
            "(key, rates, slot), an ArrivalProcess, or MODULE:NAME"
        )
    if label not in ("", name := values.spelled(given)):
        raise InputError(f"arrivals: the built-in {name} keeps its name, and cannot be {label!r}")
    return name


def _distinct(label: str) -> str:
    """A user's `bernoulli` must not pass for the built-in one."""
    return f"custom:{label}" if values.spelled(label) in (*ARRIVAL_MODELS, "step") else label


def checked_arrivals(setting: str, given: Any) -> list[str | OwnArrivals]:
    """The models in one value, a list, or a dict from label to model."""
    if isinstance(given, Mapping) and given:
        models = [_checked(model, str(label).strip()) for label, model in given.items()]
    else:
        models = list(map(_checked, values.items(setting, given)))
    by_label: dict[str, str | OwnArrivals] = {}
    for model in models:
        label = model if isinstance(model, str) else model.label
        if by_label.setdefault(label, model) != model:
            raise InputError(f"arrivals: two are called {label!r}; pass a dict to label them")
    return list(by_label.values())
