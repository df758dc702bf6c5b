"""The names and options of `pattern_format`, and the offers that a refusal makes of them."""

import itertools
import shlex
from collections.abc import Callable, Iterator
from typing import NamedTuple

from qpsjax import values
from qpsjax.errors import InputError
from qpsjax.readers.demand import Ambiguous, Demand
from qpsjax.readers.formats import arrays, flows, market, networks, series
from qpsjax.readers.formats.lists import pairs
from qpsjax.readers.formats.tables import table
from qpsjax.readers.text import times, units
from qpsjax.readers.text.input_file import InputFile


class FileFormat(NamedTuple):
    """A format's reader and options."""

    read: Callable[[InputFile], Demand] | None = None  # JSON's cells may be in any format
    options: tuple[str, ...] = ()
    is_shown: Callable[[InputFile], bool] | None = None  # by a file's banner or first lines


_OF_COLUMNS = ("source", "destination", "amount", "time", "unit", "time_unit", "dates")
# Of those that a file shows, arrays come first, since the others look at text.
FORMATS = {
    "table": FileFormat(table.read, ("key",)),
    "pivot": FileFormat(table.read_pivot, ("ports", "key")),
    "list": FileFormat(pairs.read, (*_OF_COLUMNS, "ports", "mirror", "key")),
    "series": FileFormat(series.read, ("key",)),
    "abilene": FileFormat(series.read_estimates),
    "json": FileFormat(options=("key",)),
    "numpy": FileFormat(arrays.read, (), lambda file: arrays.holds_arrays(file.content)),
    "totem": FileFormat(networks.read_totem, (), networks.is_totem),
    "sndlib": FileFormat(networks.read_sndlib, ("mirror",), networks.is_sndlib),
    "matrix_market": FileFormat(market.read, (), market.has_banner),
    "htsim": FileFormat(flows.read_htsim, ("time_unit",), flows.is_htsim),
    "coflow": FileFormat(flows.read_coflow, (), flows.is_coflow),
    "ns3": FileFormat(flows.read_ns3, ("layout", "time_unit"), flows.is_ns3),
}
_ALIASES = {"matrix": "table", "pairs": "list", "flat": "series", "mtx": "matrix_market"}
_ALIASES |= {"ns_3": "ns3", "npy": "numpy", "npz": "numpy"}
_CHOICES = {"ports": ["names"], "mirror": ["true", "false"], "layout": [*flows.NS3_LAYOUTS]}
_CHOICES |= {"dates": [*times.DATE_ORDERS]}
_UNITS = {"unit": units.SIZE_BASES, "time_unit": units.TIME_BASES}
_MOST_OFFERS, _MOST_TRIALS = 10, 20


class FormatSpec(NamedTuple):
    """A `pattern_format`, parsed."""

    name: str = ""  # empty if the file is to show it
    options: dict[str, str] = {}  # noqa: RUF012

    def __str__(self) -> str:
        options = (f"{key}={value}" if value else key for key, value in self.options.items())
        return ":".join([self.name, *options])


def parse_format(setting: str, given: object) -> FormatSpec:
    """The name and the options in text such as `list:amount=bytes`."""
    name, *parts = str(given).split(":")
    name = values.choice(setting, _ALIASES.get(values.spelled(name), name), list(FORMATS))
    options = {key.strip(): value.strip() for key, _, value in (p.partition("=") for p in parts)}
    if not options.keys() <= set(valid := FORMATS[name].options):
        raise InputError(f"{setting}: the options of {name} are: {', '.join(valid) or 'none'}")
    for key, value in options.items():
        if key in _CHOICES and (key, value) != ("mirror", ""):
            options[key] = values.choice(f"{setting}: {key}", value, _CHOICES[key])
        bases = _UNITS.get(key, ())
        if bases and [unit.base in bases for unit in units.named(value)] != [True]:
            raise InputError(f"{setting}: {key}: {value!r} is no unit of {' or '.join(bases)}")
    if options.get("mirror") == "false":
        del options["mirror"]
    return FormatSpec(name, options)


def _merged(given: FormatSpec, alternative: str) -> FormatSpec:
    new = parse_format("", alternative)
    name = given.name if new.name == "json" and given.name else new.name
    return parse_format("", FormatSpec(name, given.options | new.options))


def _offers(
    read: Callable[[FormatSpec], Demand], given: FormatSpec, ambiguity: Ambiguous
) -> Iterator[str]:
    """An alternative may meet another ambiguity, whose alternatives then add to it."""
    waiting, tried = [(given, alternative) for alternative in ambiguity.alternatives], {str(given)}
    while waiting and len(tried) <= _MOST_TRIALS:
        try:
            trial = _merged(*waiting.pop(0))
            if str(trial) not in tried:
                tried.add(str(trial))
                yield f"pattern_format={shlex.quote(str(trial))} reads {read(trial).facts}"
        except Ambiguous as further:
            waiting[:0] = [(trial, alternative) for alternative in further.alternatives]
        except InputError:
            continue


def read_or_advise(read: Callable[[FormatSpec], Demand], given: FormatSpec) -> Demand:
    """The demand, or a refusal that offers each `pattern_format` that was found to read it."""
    try:
        return read(given)
    except Ambiguous as ambiguity:
        offers = itertools.islice(_offers(read, given, ambiguity), _MOST_OFFERS)
        raise InputError(". ".join([str(ambiguity), *offers])) from None
