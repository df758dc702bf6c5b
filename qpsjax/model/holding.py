"""The rules that say how long an optical switch keeps a configuration: their names and numbers."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from qpsjax import limits, values
from qpsjax.errors import InputError

NO_RULE, GATED, ONE_SLOT = "none", "gated", "frame:slots=1"


class _Parameter(NamedTuple):
    default: float | None
    check: Callable[[str, Any], float] = functools.partial(values.number, low=0, high=1)


_SLOTS = _Parameter(None, functools.partial(values.whole, low=1, high=limits.MAX_HOLD))
_RULES: dict[str, dict[str, _Parameter]] = {
    NO_RULE: {},
    "frame": {"slots": _SLOTS},
    "variable": {"power": _Parameter(0.5)},
    "adaptive": {"gamma": _Parameter(0.1), "delta": _Parameter(0.1)},
    GATED: {},
}


def _form(rule: str) -> str:
    return ":".join(
        [rule, *(f"{name}={option.default or 'T'}" for name, option in _RULES[rule].items())]
    )


def _column(option: str) -> str:
    return "hold_power" if option == "power" else option  # In a row, `power` is MWM's.


HOLD_FORMS = tuple(map(_form, _RULES))
HOLD_OPTIONS = tuple(_column(option) for options in _RULES.values() for option in options)


class HoldRule(NamedTuple):
    """A hold rule with its options."""

    rule: str
    numbers: dict[str, float]

    def __str__(self) -> str:
        return ":".join([self.rule, *(f"{k}={value:.15g}" for k, value in self.numbers.items())])

    @property
    def columns(self) -> dict[str, float]:
        """Its options as a row has them."""
        return {_column(name): value for name, value in self.numbers.items()}

    @property
    def generic(self) -> str:
        """The rule that stands for all that share its code. `none` is a frame of one slot."""
        return ONE_SLOT if self.rule in (NO_RULE, "frame") else str(parse_hold(self.rule))

    @property
    def operands(self) -> dict[str, np.generic]:
        """Its options as that code takes them, which is as data."""
        if self.rule == "adaptive":
            gamma, delta = self.numbers.values()
            return {"share": np.float32(1 - gamma), "power": np.float32(1 - delta)}
        numbers = {"slots": 1} if self.rule == NO_RULE else self.numbers
        return {k: np.int32(v) if k == "slots" else np.float32(v) for k, v in numbers.items()}

    @property
    def lengthens(self) -> bool:
        """Whether a long backlog makes it hold for as long as any load needs, but not for ever."""
        are_inside = all(0 < number < 1 for number in self.numbers.values())
        return self.rule in ("variable", "adaptive") and are_inside

    @property
    def follows_backlog(self) -> bool:
        """Whether longer queues make its changes rarer."""
        return self.lengthens or self.rule == GATED

    def slots_at(self, backlog: float) -> float:
        """The least slots for which it holds a matching, at this backlog."""
        return self.numbers.get("slots") or max(backlog ** self.numbers.get("power", 0), 1)


def parse_hold(given: Any) -> HoldRule:
    """The hold rule that a text such as `frame:slots=40` names."""
    rule, *options = given.split(":") if isinstance(given, str) else [""]
    if (rule := values.spelled(rule)) not in _RULES:
        raise InputError(f"hold: unknown rule {given!r}; valid: {', '.join(HOLD_FORMS)}")
    typed = {values.spelled(k): v for k, _, v in (option.partition("=") for option in options)}
    chosen = {name: option.default for name, option in _RULES[rule].items()} | typed
    if len(typed) < len(options) or len(chosen) > len(_RULES[rule]) or None in chosen.values():
        raise InputError(f"hold: write it as {_form(rule)}; got {given!r}")
    return HoldRule(rule, {k: _RULES[rule][k].check(f"hold: {k}", v) for k, v in chosen.items()})
