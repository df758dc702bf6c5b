"""Decides a file's form, and has it read."""

from collections.abc import Callable

from qpsjax import values
from qpsjax.errors import InputError
from qpsjax.readers import shapes
from qpsjax.readers.demand import Demand
from qpsjax.readers.files import naming
from qpsjax.readers.forms import (
    arrays,
    brackets,
    coflow,
    htsim,
    market,
    ns3,
    pairs,
    series,
    sndlib,
    table,
)
from qpsjax.readers.shapes import Guess
from qpsjax.readers.source import Source

Reader = Callable[[Source], Demand]

# These show their form themselves. Arrays come first, since the others look at text.
_MARKED = {
    "numpy": arrays, "sndlib": sndlib, "matrix_market": market,
    "htsim": htsim, "coflow": coflow, "ns3": ns3,
}  # fmt: skip
READERS: dict[str, Reader] = {
    "table": table.read,
    "pivot": table.read_pivot,
    "list": pairs.read,
    "series": series.read,
    **{name: form.read for name, form in _MARKED.items()},
}
_ALIASES = {"matrix": "table", "pairs": "list", "flat": "series", "mtx": "matrix_market"}
_ALIASES |= {"ns_3": "ns3", "npy": "numpy", "npz": "numpy"}


def parse_format(setting: str, given: object) -> tuple[str, dict[str, str]]:
    """A form's name and its options, from text such as `list:amount=bytes`."""
    name, *parts = str(given).split(":")
    name = values.choice(setting, _ALIASES.get(values.spelled(name), name), list(READERS))
    options = {key.strip(): value.strip() for key, _, value in (p.partition("=") for p in parts)}
    if options and (name != "list" or not options.keys() <= set(pairs.OPTIONS)):
        raise InputError(f"{setting}: only list takes options: {', '.join(pairs.OPTIONS)}")
    values.choice(f"{setting}: ports", options.get("ports", "names"), ["names"])
    return name, options


def _guess(source: Source) -> Guess:
    if (header := pairs.find_header(source)) is None:
        return shapes.guess(source)
    if header.is_certain:
        return Guess(("list",))
    return Guess(("list", "table") if source.height > len(header.names) + 1 else ("table", "list"))


def _readings(source: Source, names: tuple[str, ...]) -> tuple[dict[str, Demand], list[InputError]]:
    found, errors = {}, []
    for name in names:
        try:
            found[name] = (
                table.read_with_doubts(source) if name == "table" else READERS[name](source)
            )
        except InputError as error:
            errors.append(error)
    return found, errors


def _offer(readings: dict[str, Demand]) -> str:
    return ". ".join(f"pattern_format={name} reads {one.summary}" for name, one in readings.items())


def _read_plain(source: Source) -> Demand:
    guess = _guess(source)
    likely, errors = _readings(source, guess.likely)
    if len(likely) > 1:
        raise InputError(f"fits two forms, so say which. {_offer(likely)}")
    if likely.keys() - {"table", "series"}:
        return likely.popitem()[1]
    possible, _ = _readings(source, guess.possible)
    if not likely:
        raise InputError(f"{errors[0]}. Or {_offer(possible)}" if possible else str(errors[0]))
    hints = (f"if it is a {name}, say pattern_format={name}" for name in possible)
    return likely.popitem()[1].noting(*hints)


def read(content: bytes, name: str, options: dict[str, str]) -> Demand:
    """`name` is the form that the user gave, if any."""
    source = Source(content, options)
    marked = next((one for one, form in _MARKED.items() if form.fits(source)), None)
    # A line of counts, unlike a banner, can be a coincidence.
    if marked and name not in ("", marked) and marked not in ("coflow", "ns3"):
        raise InputError(f"its form is {marked}, not {name}; leave pattern_format out")
    reader = READERS.get(name or marked or "", _read_plain)
    if marked or not brackets.fits(source):
        return reader(source)
    lines = brackets.as_lines(source)
    with naming("with each inner list as a line"):
        return reader(lines).noting("it stood in brackets")
