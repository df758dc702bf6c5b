"""The names and options of `pattern_format`, and the reader for each."""

from collections.abc import Callable
from typing import NamedTuple

from qpsjax import values
from qpsjax.errors import InputError
from qpsjax.readers.demand import Demand
from qpsjax.readers.forms import arrays, coflow, htsim, market, networks, ns3, series
from qpsjax.readers.forms.lists import pairs
from qpsjax.readers.forms.tables import table
from qpsjax.readers.text.source import Source

Reader = Callable[[Source], Demand]


class Form(NamedTuple):
    read: Reader | None = None  # none for a notation, whose cells may be in any form
    options: tuple[str, ...] = ()
    is_marked: Callable[[Source], bool] | None = None  # whether a file shows this form itself
    read_with_doubts: Reader | None = None  # for when the user has not named it


# Of the marked ones, arrays come first, since the others look at text.
FORMS = {
    "table": Form(table.read, ("key",), read_with_doubts=table.read_with_doubts),
    "pivot": Form(table.read_pivot, ("ports", "key")),
    "list": Form(
        pairs.read,
        ("source", "destination", "amount", "time", "ports", "mirror", "key"),
        read_with_doubts=pairs.read_with_doubts,
    ),
    "series": Form(series.read, ("key",)),
    "abilene": Form(series.read_estimates),
    "json": Form(options=("key",)),
    "numpy": Form(arrays.read, (), arrays.fits, arrays.read_with_doubts),
    "totem": Form(networks.read_totem, (), networks.is_totem),
    "sndlib": Form(networks.read_sndlib, ("mirror",), networks.is_sndlib),
    "matrix_market": Form(market.read, (), market.fits),
    "htsim": Form(htsim.read, (), htsim.fits),
    "coflow": Form(coflow.read, (), coflow.fits),
    "ns3": Form(ns3.read, (), ns3.fits),
}
_ALIASES = {"matrix": "table", "pairs": "list", "flat": "series", "mtx": "matrix_market"}
_ALIASES |= {"ns_3": "ns3", "npy": "numpy", "npz": "numpy"}


class Format(NamedTuple):
    name: str = ""  # empty if the file is to show it
    options: dict[str, str] = {}  # noqa: RUF012

    def __str__(self) -> str:
        options = (f"{key}={value}" if value else key for key, value in self.options.items())
        return ":".join([self.name, *options])


def parse_format(setting: str, given: object) -> Format:
    """From text such as `list:amount=bytes`."""
    name, *parts = str(given).split(":")
    name = values.choice(setting, _ALIASES.get(values.spelled(name), name), list(FORMS))
    options = {key.strip(): value.strip() for key, _, value in (p.partition("=") for p in parts)}
    if not options.keys() <= set(valid := FORMS[name].options):
        raise InputError(f"{setting}: the options of {name} are: {', '.join(valid) or 'none'}")
    values.choice(f"{setting}: ports", options.get("ports", "names"), ["names"])
    mirror = values.choice(f"{setting}: mirror", options.get("mirror") or "true", ["true", "false"])
    if mirror == "false":
        del options["mirror"]
    return Format(name, options)
