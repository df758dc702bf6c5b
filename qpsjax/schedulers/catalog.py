"""The built-in schedulers and their options: one table for parsing, help and documentation.

A family is built by the function of its name in the module of its name, imported on first use.
"""

import importlib
import re
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from qpsjax import limits
from qpsjax.errors import InputError

if TYPE_CHECKING:
    from qpsjax.model.scheduler import Scheduler


class Option(NamedTuple):
    name: str
    values: tuple[str, ...]  # the first is the default
    summary: str
    most: int = 0  # it may also be a whole number from 1 to this

    @property
    def valid(self) -> str:
        words = [value for value in self.values if not value.isdigit()]
        return "|".join([f"1..{self.most}"] * bool(self.most) + words)

    def spelled(self, value: str) -> str | None:
        """In its one spelling, if it is valid."""
        if re.fullmatch("[0-9]{1,9}", value):
            return str(int(value)) if 1 <= int(value) <= self.most else None
        return value if value in self.values else None


class Family(NamedTuple):
    forms: tuple[str, ...]  # a capital letter stands for a number of rounds
    summary: str
    options: tuple[Option, ...] = ()


_CALENDAR = (
    Option("window", ("16",), "matchings in the calendar", most=limits.MAX_WINDOW),
    Option("knockout", ("3", "none"), "proposals that an output keeps", most=limits.MAX_PORTS),
)
FAMILIES = {
    "qps": Family(
        ("qps-R",),
        "R rounds of queue-proportional sampling",
        (
            Option("sampler", ("auto", "packet", "gumbel"), "how a proposal is drawn"),
            Option("accept", ("longest", "shortest", "random"), "which VOQ an output accepts"),
            Option("replacement", ("true", "false"), "may an input repeat a proposal in a slot"),
        ),
    ),
    "islip": Family(
        ("islip", "islip-K"), "round-robin request-grant-accept; ceil(log2 N) rounds, or K"
    ),
    "mwm": Family(
        ("mwm",),
        "exact maximum-weight matching",
        (Option("solver", ("auto", "optax"), "optax is the plain, slow version"),),
    ),
    "pim": Family(("pim", "pim-K"), "as islip, with grants and accepts at random"),
    "ilqf": Family(("ilqf", "ilqf-K"), "as islip, with grants and accepts by longest VOQ"),
    "maximal": Family(("maximal",), "greedy over the non-empty VOQs in random order"),
    "serena": Family(("serena",), "the last matching merged with this slot's arrivals"),
    "qps-islip": Family(("qps-islip",), "one QPS round gives iSLIP its starting matching"),
    "qps-serena": Family(("qps-serena",), "one QPS round replaces SERENA's arrival matching"),
    "sw-qps": Family(("sw-qps",), "a QPS round a slot books a sliding calendar", _CALENDAR),
    "sb-qps": Family(("sb-qps",), "a frame of QPS rounds books the next frame", _CALENDAR),
    "rr-lqf": Family(("rr-lqf", "rr-lqf-K"), "as ilqf, with a rotating preferred pair first"),
    "hrf": Family(("hrf",), "one round of grants and accepts by each VOQ's rank at its input"),
    "drrm": Family(("drrm",), "one round-robin request and one round-robin grant"),
    "tass": Family(("tass",), "the heavier of the last permutation and a random one"),
    "serenade": Family(("serenade",), "the exact variant, which gives serena's matching"),
    "ye-shen-panwar": Family(("ye-shen-panwar",), "one random pair a slot joins or leaves"),
    "max-size": Family(("max-size",), "a matching with the most non-empty VOQs"),
    "fifo": Family(("fifo",), "one FIFO queue per input, with head-of-line blocking"),
    "greedy": Family(("greedy",), "greedy over the non-empty VOQs, longest first"),
    "wavefront": Family(("wavefront",), "the diagonals in order, from one that rotates"),
}
# In release 0.1.0, a user's function or module could have any other name.
_RESERVED = ("qps", "islip", "mwm", "pim", "ilqf", "maximal", "serena", "qps-islip", "qps-serena")
_THROUGHPUT_OPTIMAL = ("mwm", "serena", "serenade", "qps-serena", "tass", "ye-shen-panwar")
FORMS = ", ".join(form for family in FAMILIES.values() for form in family.forms)
# One of each family, and the options that take a path of their own.
SAMPLE = [family.forms[0].replace("-R", "-3") for family in FAMILIES.values()]
SAMPLE.append("qps-3:sampler=gumbel:replacement=false")


def _split(text: str) -> tuple[str, int | None, list[str]]:
    head, *options = (part.strip() for part in text.lower().split(":"))
    head = head.replace("_", "-")
    numbered = re.fullmatch(r"(.+)-([0-9]{1,9})", head)
    return (numbered[1], int(numbered[2]), options) if numbered else (head, None, options)


def is_reserved(text: str) -> bool:
    return _split(text)[0] in _RESERVED


def _parse_options(text: str, family: Family, typed: list[str]) -> tuple[tuple[str, str], ...]:
    known = {option.name: option for option in family.options}
    valid = ", ".join(f"{name}={option.valid}" for name, option in known.items())
    chosen: dict[str, str] = {}
    for item in typed:
        name, _, given = (part.strip() for part in item.partition("="))
        if not (value := name in known and known[name].spelled(given)):
            choices = f"valid options: {valid}" if known else "this scheduler takes none"
            raise InputError(f"scheduler: bad option {item!r} in {text!r}; {choices}")
        if chosen.setdefault(name, value) != value:
            raise InputError(f"scheduler: {text!r} sets {name} twice")
    changed = (name for name in known if chosen.get(name) not in (None, known[name].values[0]))
    return tuple((name, chosen[name]) for name in changed)


def _parse(text: str) -> tuple[str, int | None, tuple[tuple[str, str], ...]]:
    """The family, its rounds, and the options that differ from the default."""
    name, rounds, options = _split(text)
    family = FAMILIES.get(name)
    if family is None or not any((form == name) == (rounds is None) for form in family.forms):
        raise InputError(
            f"scheduler: unknown name {text!r}; valid: {FORMS}, or your own as MODULE:NAME"
        )
    if rounds is not None and not 1 <= rounds <= limits.MAX_ROUNDS:
        raise InputError(
            f"scheduler: {text!r} needs 1 to {limits.MAX_ROUNDS} rounds, as in {name}-3"
        )
    return name, rounds, _parse_options(text, family, options)


def canonical_name(text: str) -> str:
    """One spelling per scheduler: lower case, options in table order, defaults left out."""
    family, rounds, options = _parse(text)
    head = family if rounds is None else f"{family}-{rounds}"
    return ":".join([head, *(f"{name}={value}" for name, value in options)])


_WORDS = {"false": False, "none": None}
# The same object each time, by which it is known, until its module is loaded again.
_BUILT: dict[tuple[str, Callable[..., "Scheduler"]], "Scheduler"] = {}


def builtin(text: str) -> "Scheduler":
    from qpsjax.model.promotion import entry_point  # imports JAX

    name = canonical_name(text)
    family, rounds, typed = _parse(name)
    home = family.replace("-", "_")
    build = getattr(importlib.import_module(f"{__package__}.{home}"), home)
    if (name, build) not in _BUILT:
        options = {
            k: int(value) if value.isdigit() else _WORDS.get(value, value) for k, value in typed
        }
        built = build(*([] if rounds is None else [rounds]), **options)
        _BUILT[name, build] = built._make(part and entry_point(part) for part in built)
    return _BUILT[name, build]


def is_own(scheduler: object) -> bool:
    """Whether it is built in, and made of this package's code alone."""
    name = name_of(scheduler)
    return name is not None and "solver=optax" not in name


def carries_any_load(scheduler: object) -> bool:
    """Whether a theorem says that it is stable at every load below 1."""
    return _split(name_of(scheduler) or "")[0] in _THROUGHPUT_OPTIMAL


def has_floats(scheduler: object) -> bool:
    """Whether its matchings may depend on how a device rounds."""
    name = name_of(scheduler)
    return name is None or bool(re.search("maximal|gumbel|optax|panwar", name))


def name_of(scheduler: object) -> str | None:
    """The name under which `builtin` made this very object, if it did."""
    return next((name for (name, _), built in _BUILT.items() if built is scheduler), None)
