"""The words on a figure."""

import os
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from qpsjax.model.holding import NO_RULE
from qpsjax.model.traffic import ARRIVAL_MODELS
from qpsjax.results.columns import USUAL

Rows = Sequence[Mapping[str, Any]]

# The key of a row's label before a figure or table changed it. With its space, it is no user's.
OWN_LABEL = "own label"
# In the paper's order.
PATTERN_TITLES = {
    "uniform": "Uniform",
    "quasi_diagonal": "Quasi-diagonal",
    "log_diagonal": "Log-diagonal",
    "diagonal": "Diagonal",
    "all_to_all": "All-to-all",
    "sparse": "Sparse",
}
_AXIS_LABELS = {
    "load": "Offered load",
    "burst": "Mean burst size",
    "ports": "Number of ports, N",
    "speedup": "Speed-up",
    "buffer": "Buffer (packets per input)",
    "reconfiguration": "Reconfiguration (slots)",
    "packets": "Packets",
    "window": "Window (slots)",
}
# The titles of the panels for rows that lack the setting on the x axis.
WITHOUT = {"has buffer": "unbounded buffers", "has window": "no window"}
_WORDS = {name: kind.label for name, kind in ARRIVAL_MODELS.items()}
_NUMBERS = {"ports": "N = {:g}", "load": "load {:g}", "burst": "burst size {:g}"}
_NUMBERS |= {"speedup": "speed-up {:g}", "buffer": "buffer {:g}"}
_NUMBERS |= {"reconfiguration": "reconfiguration {:g}", "sizes": "sizes {}", "seed": "seed {}"}
_NUMBERS |= {"packets": "{:,.0f} packets", "window": "window {:,.0f}"}


def _is_nominal(rows: Rows) -> bool:
    """Whether their load only scales the rates of a user's arrivals, which may offer another."""
    return any(row.get("arrivals") not in (None, *ARRIVAL_MODELS) for row in rows)


def axis_label(name: str, rows: Rows) -> str | None:
    """The words for a numeric setting of these rows, or None for any other column."""
    return "Nominal load" if name == "load" and _is_nominal(rows) else _AXIS_LABELS.get(name)


def _phrase(name: str, value: Any, rows: Rows) -> str:
    if name in WITHOUT:
        return WITHOUT[name]
    if name == "hold":
        rule, *options = value.split(":")
        numbers = f" ({', '.join(options)})" if options else ""
        return "no hold" if rule == NO_RULE else f"{rule} hold{numbers}"
    words = _NUMBERS[name].format(value) if name in _NUMBERS else _WORDS.get(value, value)
    return f"nominal {words}" if name == "load" and _is_nominal(rows) else words


def _in_words(settings: Mapping[str, Any], rows: Rows) -> str:
    shown = (item for item in settings.items() if item[1] is not None and item[1] is not True)
    return ", ".join(_phrase(name, value, rows) for name, value in shown)


def describe(settings: Mapping[str, Any], rows: Rows) -> str:
    """Some settings of these rows in words, as a title."""
    text = _in_words(settings, rows)
    return text[:1].upper() + text[1:]


def workload_words(settings: Mapping[str, Any], rows: Rows) -> str:
    """The pattern, if it is among them, and then the settings that are not the usual ones."""
    pattern = settings.get("pattern", "")
    others = {k: value for k, value in settings.items() if k != "pattern" and value != USUAL.get(k)}
    return ", ".join(filter(None, [PATTERN_TITLES.get(pattern, pattern), _in_words(others, rows)]))


def settings_words(recording: Any, names: Sequence[str]) -> str:
    """These settings of a recording, in words."""
    return workload_words({name: getattr(recording, name) for name in names}, [vars(recording)])


def differing(recordings: Sequence[Any], names: Sequence[str]) -> list[str]:
    """Those of these settings in which some recordings differ."""
    return [name for name in names if len({getattr(each, name) for each in recordings}) > 1]


def pattern_title(pattern: str, patterns: Sequence[str], width: int) -> str:
    """A path longer than `width` loses the directories that do not tell it from the others."""
    if pattern in PATTERN_TITLES:
        return PATTERN_TITLES[pattern]
    if len(pattern) > width:
        others = [other for other in patterns if other != pattern]
        for separator in reversed([i for i, char in enumerate(pattern) if char in ("/", os.sep)]):
            tail = pattern[separator:]
            if not any(other.endswith(tail) for other in others):
                return wrap(f"…{tail}", width)
    return wrap(pattern, width)


def wrap(text: str, width: int) -> str:
    """A text broken into lines."""
    return textwrap.fill(text, width, break_on_hyphens=False)


def plain_number(value: float) -> str:
    """A tick's label, without an exponent."""
    return f"{value:.0f}" if value >= 1e6 else f"{value:g}"
