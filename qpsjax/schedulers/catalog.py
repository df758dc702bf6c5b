"""The built-in schedulers and their options: one table for parsing, help and documentation.

A family is built by the function of its name in the module of its name, imported on first use.
"""

import importlib
import re
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from qpsjax import limits
from qpsjax.errors import InputError
from qpsjax.model.fabric import Fabric
from qpsjax.model.holding import parse_hold
from qpsjax.model.pickling import picklable

if TYPE_CHECKING:
    from qpsjax.model.scheduler import Scheduler

_REAL = r"([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?"


class Option(NamedTuple):
    name: str
    values: tuple[str, ...]  # the first is the default
    summary: str
    most: int = 0  # it may also be a whole number from 1 to this
    is_real: bool = False  # or any number from 0.001 to that

    @property
    def valid(self) -> str:
        words = [value for value in self.values if not value.isdigit()]
        least = "0.001" if self.is_real else "1"
        return "|".join([f"{least}..{self.most}"] * bool(self.most) + words)

    def spelled(self, value: str) -> str | None:
        """In its one spelling, if it is valid."""
        if self.is_real and re.fullmatch(_REAL, value):
            return f"{float(value):.15g}" if 0.001 <= float(value) <= self.most else None
        if re.fullmatch("[0-9]{1,9}", value):
            return str(int(value)) if 1 <= int(value) <= self.most else None
        return value if value in self.values else None


class Family(NamedTuple):
    forms: tuple[str, ...]  # a capital letter stands for a number of rounds, or draws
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
        (
            Option("solver", ("auto", "optax"), "optax is the plain, slow version"),
            Option("power", ("1",), "a weight is the length to this power", most=100, is_real=True),
        ),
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
    "hrf": Family(
        ("hrf",), "basic HRF: one round of grants and accepts by each VOQ's rank at its input"
    ),
    "drrm": Family(("drrm",), "one round-robin request and one round-robin grant"),
    "tass": Family(("tass",), "the heavier of the last permutation and a random one"),
    "serenade": Family(("serenade",), "the exact variant, which gives serena's matching"),
    "ye-shen-panwar": Family(("ye-shen-panwar",), "one random pair a slot joins or leaves"),
    "max-size": Family(("max-size",), "a matching with the most non-empty VOQs"),
    "fifo": Family(("fifo",), "one FIFO queue per input, with head-of-line blocking"),
    "greedy": Family(("greedy",), "greedy over the non-empty VOQs, longest first"),
    "wavefront": Family(("wavefront",), "the diagonals in order, from one that rotates"),
    "ocf": Family(("ocf",), "as mwm, on the ages of the head packets"),
    "iocf": Family(("iocf", "iocf-K"), "as ilqf, on the ages of the head packets"),
    "lpf": Family(("lpf",), "as mwm, on the backlog of a VOQ's input plus that of its output"),
    "best-of": Family(("best-of-D",), "the heaviest of D random permutations"),
    "rotor": Family(("rotor",), "the N cyclic shifts in turn, whatever the queues"),
    "srpt": Family(("srpt",), "greedy over the messages, fewest packets left first"),
}
# In release 0.1.0, a user's function or module could have any other name.
_RESERVED = ("qps", "islip", "mwm", "pim", "ilqf", "maximal", "serena", "qps-islip", "qps-serena")
_THROUGHPUT_OPTIMAL = (
    *("mwm", "serena", "serenade", "qps-serena", "tass", "ye-shen-panwar", "ocf", "lpf"),
)
_WHOLE_PERMUTATIONS = ("best-of", "rotor")
FORMS = ", ".join(form for family in FAMILIES.values() for form in family.forms)
ONE_OF_EACH = [re.sub("-[A-Z]", "-3", family.forms[0]) for family in FAMILIES.values()]
# With the options that take a path of their own.
SAMPLE = [*ONE_OF_EACH, "qps-3:sampler=gumbel:replacement=false", "mwm:power=0.5"]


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
        counted = "draws" if name == "best-of" else "rounds"
        raise InputError(
            f"scheduler: {text!r} needs 1 to {limits.MAX_ROUNDS} {counted}, as in {name}-3"
        )
    return name, rounds, _parse_options(text, family, options)


def canonical_name(text: str) -> str:
    """One spelling per scheduler: lower case, options in table order, defaults left out."""
    family, rounds, options = _parse(text)
    head = family if rounds is None else f"{family}-{rounds}"
    return ":".join([head, *(f"{name}={value}" for name, value in options)])


def _as_value(text: str) -> object:
    if re.fullmatch(_REAL, text):
        return int(text) if text.isdigit() else float(text)
    return {"false": False, "none": None}.get(text, text)


# The same object each time, by which it is known, until its module is loaded again.
_BUILT: dict[tuple[str, Callable[..., "Scheduler"]], "Scheduler"] = {}


def builtin(text: str) -> "Scheduler":
    from qpsjax.model.promotion import entry_point  # imports JAX

    name = canonical_name(text)
    family, rounds, typed = _parse(name)
    home = family.replace("-", "_")
    build = getattr(importlib.import_module(f"{__package__}.{home}"), home)
    if (name, build) not in _BUILT:
        options = {option: _as_value(value) for option, value in typed}
        built = build(*([] if rounds is None else [rounds]), **options)
        built = built._make(part and entry_point(part) for part in built)
        _BUILT[name, build] = picklable(built, builtin, name)
    return _BUILT[name, build]


def is_own(scheduler: object) -> bool:
    """Whether it is built in, and made of this package's code alone."""
    name = name_of(scheduler)
    return name is not None and "solver=optax" not in name


def family_of(scheduler: object) -> str:
    """Empty unless it is built in."""
    return _split(name_of(scheduler) or "")[0]


def offers_empty(scheduler: object) -> bool:
    """Whether its matchings may hold empty VOQs."""
    return not is_own(scheduler) or family_of(scheduler) in _WHOLE_PERMUTATIONS


def rests(scheduler: object, fabric: Fabric) -> bool:
    """Whether it is known that its coin flips change nothing in an empty switch."""
    restless = ("ye-shen-panwar", "best-of") if fabric.is_optical else ("ye-shen-panwar",)
    return is_own(scheduler) and family_of(scheduler) not in restless


def carries_any_load(scheduler: object, fabric: Fabric) -> bool:
    """Whether a theorem says that it is stable at every load below 1."""
    if not fabric.is_optical:
        return family_of(scheduler) in _THROUGHPUT_OPTIMAL
    return name_of(scheduler) == "mwm" and parse_hold(fabric.hold).lengthens


def has_floats(scheduler: object) -> bool:
    """Whether its matchings may depend on how a device rounds."""
    name = name_of(scheduler)
    return name is None or bool(re.search("maximal|gumbel|optax|panwar|power", name))


def name_of(scheduler: object) -> str | None:
    """The name under which `builtin` made this very object, if it did."""
    return next((name for (name, _), built in _BUILT.items() if built is scheduler), None)
