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
    """An option that follows a built-in scheduler's name."""

    name: str
    values: tuple[str, ...]  # the first is the default
    summary: str
    most: int = 0  # it may also be a whole number from 1 to this
    is_real: bool = False  # or any number from 0.001 to that

    @property
    def valid(self) -> str:
        """Its values, as help shows them."""
        words = [value for value in self.values if not value.isdigit()]
        least = "0.001" if self.is_real else "1"
        return "|".join([f"{least}..{self.most}"] * bool(self.most) + words)

    def spelled(self, value: str) -> str | None:
        """A value in its one spelling, if it is valid."""
        if self.is_real and re.fullmatch(_REAL, value):
            return f"{float(value):.15g}" if 0.001 <= float(value) <= self.most else None
        if re.fullmatch("[0-9]{1,9}", value):
            return str(int(value)) if 1 <= int(value) <= self.most else None
        return value if value in self.values else None


class Family(NamedTuple):
    """A kind of scheduler, and what is known of it without running it."""

    forms: tuple[str, ...]  # a capital letter stands for a number of rounds, or draws
    summary: str
    options: tuple[Option, ...] = ()
    counts: str = "rounds"  # what the number in its name is of
    is_throughput_optimal: bool = False  # by a theorem, in a switch that changes at no cost
    matches_empty_voqs: bool = False
    draws_when_empty: bool = False  # Random numbers change its state even in an empty switch.
    uses_floats: bool = False
    is_periodic: bool = False  # It takes the same matchings in turn, whatever the queues.
    needs_order: bool = False  # of an input's packets, and so buffers to keep them in
    cannot_hold: str = ""  # why its matchings cannot be kept for longer than a slot
    gives_hold: bool = False  # It says how long each matching stays, and has none when empty.

    def is_random_when_empty(self, fabric: Fabric) -> bool:
        """Whether chance may change an empty switch: its state, or a circuit that it sets."""
        sets_circuits = fabric.is_optical and self.matches_empty_voqs and not self.is_periodic
        return self.draws_when_empty or (sets_circuits and not self.gives_hold)


_CALENDAR = (
    Option("window", ("16",), "matchings in the calendar", most=limits.MAX_WINDOW),
    Option("knockout", ("3", "none"), "proposals that an output keeps", most=limits.MAX_PORTS),
)
_BOOKS = "books a calendar of matchings, one for each slot"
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
        is_throughput_optimal=True,
    ),
    "pim": Family(("pim", "pim-K"), "as islip, with grants and accepts at random"),
    "ilqf": Family(("ilqf", "ilqf-K"), "as islip, with grants and accepts by longest VOQ"),
    "maximal": Family(
        ("maximal",), "greedy over the non-empty VOQs in random order", uses_floats=True
    ),
    "serena": Family(
        ("serena",),
        "the last matching merged with this slot's arrivals",
        is_throughput_optimal=True,
    ),
    "qps-islip": Family(("qps-islip",), "one QPS round gives iSLIP its starting matching"),
    "qps-serena": Family(
        ("qps-serena",),
        "one QPS round replaces SERENA's arrival matching",
        is_throughput_optimal=True,
    ),
    "sw-qps": Family(
        ("sw-qps",), "a QPS round a slot books a sliding calendar", _CALENDAR, cannot_hold=_BOOKS
    ),
    "sb-qps": Family(
        ("sb-qps",), "a frame of QPS rounds books the next frame", _CALENDAR, cannot_hold=_BOOKS
    ),
    "rr-lqf": Family(("rr-lqf", "rr-lqf-K"), "as ilqf, with a rotating preferred pair first"),
    "hrf": Family(
        ("hrf",), "basic HRF: one round of grants and accepts by each VOQ's rank at its input"
    ),
    "drrm": Family(("drrm",), "one round-robin request and one round-robin grant"),
    "tass": Family(
        ("tass",),
        "the heavier of the last permutation and a random one",
        is_throughput_optimal=True,
    ),
    "serenade": Family(
        ("serenade",),
        "the exact variant, which gives serena's matching",
        is_throughput_optimal=True,
    ),
    "ye-shen-panwar": Family(
        ("ye-shen-panwar",),
        "one random pair a slot joins or leaves",
        is_throughput_optimal=True,
        draws_when_empty=True,
        uses_floats=True,
    ),
    "max-size": Family(("max-size",), "a matching with the most non-empty VOQs"),
    "fifo": Family(
        ("fifo",),
        "one FIFO queue per input, with head-of-line blocking",
        needs_order=True,
        cannot_hold="lets only an input's first packet leave",
    ),
    "greedy": Family(("greedy",), "greedy over the non-empty VOQs, longest first"),
    "wavefront": Family(("wavefront",), "the diagonals in order, from one that rotates"),
    "ocf": Family(("ocf",), "as mwm, on the ages of the head packets", is_throughput_optimal=True),
    "iocf": Family(("iocf", "iocf-K"), "as ilqf, on the ages of the head packets"),
    "lpf": Family(
        ("lpf",),
        "as mwm, on the backlog of a VOQ's input plus that of its output",
        is_throughput_optimal=True,
    ),
    "best-of": Family(
        ("best-of-D",),
        "the heaviest of D random permutations",
        counts="draws",
        matches_empty_voqs=True,
    ),
    "rotor": Family(
        ("rotor",),
        "the N cyclic shifts in turn, whatever the queues",
        matches_empty_voqs=True,
        is_periodic=True,
    ),
    "srpt": Family(("srpt",), "greedy over the messages, fewest packets left first"),
    "bvn": Family(
        ("bvn",),
        "Birkhoff-von Neumann: perfect matchings on the stuffed queues, each held for its least",
        matches_empty_voqs=True,
        gives_hold=True,
    ),
    "solstice": Family(
        ("solstice",),
        "as bvn, on the entries above a threshold that halves",
        matches_empty_voqs=True,
        gives_hold=True,
    ),
    "eclipse": Family(
        ("eclipse",),
        "the matching and hold time that send the most per slot, dark ones included",
        uses_floats=True,
        gives_hold=True,
    ),
}
# In release 0.1.0, a user's function or module could have any other name.
_RESERVED = ("qps", "islip", "mwm", "pim", "ilqf", "maximal", "serena", "qps-islip", "qps-serena")
_USERS = Family((), "", uses_floats=True)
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
    """Whether a user's function of this name would be mistaken for a built-in scheduler."""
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
            f"scheduler: {text!r} needs 1 to {limits.MAX_ROUNDS} {family.counts}, as in {name}-3"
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
    return {"true": True, "false": False, "none": None}.get(text, text)


def parameters_of(text: str) -> dict[str, object]:
    """The rounds in a built-in scheduler's name, and all its options, even at their defaults."""
    name, rounds, typed = _parse(text)
    family, chosen = FAMILIES[name], dict(typed)
    found: dict[str, object] = {} if rounds is None else {family.counts: rounds}
    for option in family.options:
        value = chosen.get(option.name, option.values[0])
        found[option.name] = float(value) if option.is_real else _as_value(value)
    return found


def name_without(text: str, parameter: str) -> str:
    """The name for all that differ from a built-in scheduler in one parameter, such as `qps-R`."""
    head, *options = text.split(":")
    if parameter == (family := FAMILIES[_split(text)[0]]).counts:
        head = family.forms[-1]
    return ":".join([head, *(item for item in options if item.partition("=")[0] != parameter)])


# The same object each time, by which it is known, until its module is loaded again.
_BUILT: dict[tuple[str, Callable[..., "Scheduler"]], "Scheduler"] = {}


def builtin(text: str) -> "Scheduler":
    """The built-in scheduler of this name, with its options."""
    from qpsjax.model.promotion import entry_point  # imports JAX
    from qpsjax.model.views import asking_for, views_of

    name = canonical_name(text)
    family, rounds, typed = _parse(name)
    home = family.replace("-", "_")
    build = getattr(importlib.import_module(f"{__package__}.{home}"), home)
    if (name, build) not in _BUILT:
        options = {option: _as_value(value) for option, value in typed}
        built = build(*([] if rounds is None else [rounds]), **options)
        # So that a user's step around it is told of any view that it must pass on.
        built = built._replace(step=asking_for(views_of(built.step), built.step))
        built = built._make(part and entry_point(part) for part in built)
        _BUILT[name, build] = picklable(built, builtin, name)
    return _BUILT[name, build]


def is_builtin_code(scheduler: object) -> bool:
    """Whether it is built in, and made of this package's code alone."""
    name = name_of(scheduler)
    return name is not None and "solver=optax" not in name


def family_of(scheduler: object) -> Family:
    """A scheduler's family. A user's scheduler is in one of which nothing is known."""
    return FAMILIES.get(_split(name_of(scheduler) or "")[0], _USERS)


def carries_any_load(scheduler: object, fabric: Fabric) -> bool:
    """Whether a theorem says that it is stable at every load below 1."""
    if not fabric.is_optical:
        return family_of(scheduler).is_throughput_optimal
    return name_of(scheduler) == "mwm" and parse_hold(fabric.hold).lengthens


def has_floats(scheduler: object) -> bool:
    """Whether its matchings may depend on how a device rounds."""
    by_option = re.search("gumbel|optax|power", name_of(scheduler) or "")
    return family_of(scheduler).uses_floats or bool(by_option)


def name_of(scheduler: object) -> str | None:
    """The name under which `builtin` made this very object, if it did."""
    return next((name for (name, _), built in _BUILT.items() if built is scheduler), None)
