"""Decides a file's form, and has it read."""

import contextlib

from qpsjax.errors import InputError
from qpsjax.readers.choice import shapes
from qpsjax.readers.choice.formats import FORMS, Format
from qpsjax.readers.demand import Demand, Doubt
from qpsjax.readers.forms import arrays, distribution
from qpsjax.readers.text import arrows, brackets, json_text
from qpsjax.readers.text.files import naming
from qpsjax.readers.text.source import Source

_NOTATIONS = (json_text, brackets, arrows)

Outcomes = dict[str, Demand | InputError]


def _read_as(name: str, source: Source, is_told: bool) -> Demand:
    form = FORMS[name]
    read = form.read if is_told else form.read_with_doubts or form.read
    return read(source) if read else _read_unmarked(source)


def _outcomes(source: Source, names: tuple[str, ...]) -> Outcomes:
    found: Outcomes = {}
    for name in names:
        try:
            found[name] = _read_as(name, source, is_told=False)
        except InputError as error:
            found[name] = error
    return found


def _remedies(outcomes: Outcomes) -> dict[str, tuple[str, ...]]:
    """For each form that the file may have, how to have it read so."""
    return {
        name: outcome.remedies if isinstance(outcome, Doubt) else (name,)
        for name, outcome in outcomes.items()
        if isinstance(outcome, Demand | Doubt)
    }


def _doubt(cause: object, remedies: dict[str, tuple[str, ...]]) -> Doubt:
    return Doubt(str(cause), *(one for group in remedies.values() for one in group))


def _read_unmarked(source: Source) -> Demand:
    guess = shapes.guess(source)
    if not guess.is_headed and distribution.fits(source):
        cause = (
            "is a distribution of sizes: its first column rises, and its last is a cumulative "
            "share. It does not say who sends to whom; give it as sizes, and as the pattern "
            "give a file of demand between ports"
        )
        raise Doubt(cause, "table")
    likely = _outcomes(source, guess.likely)
    if len(fitting := _remedies(likely)) > 1:
        raise _doubt("fits two forms, so say which", fitting)
    name = next(iter(fitting or likely))
    if isinstance(found := likely[name], Demand) and name not in ("table", "series"):
        return found
    others = _outcomes(source, guess.possible)
    if isinstance(found, InputError):
        raise _doubt(found, fitting | _remedies(others))
    for other in _remedies(others):
        with contextlib.suppress(InputError):
            _read_as(other, source, is_told=True)
            found = found.noting(f"pattern_format={other} would read it as a {other}")
    return found


def _read_text(source: Source, name: str) -> Demand:
    lines = next(filter(None, (notation.as_lines(source) for notation in _NOTATIONS)), None)
    if lines is None and (name == "json" or "key" in source.options):
        raise InputError("is not JSON; leave pattern_format out")
    if lines is None:
        return _read_as(name, source, is_told=True) if name else _read_unmarked(source)
    if lines.doubt and not name:
        raise Doubt(lines.doubt, "json")
    told = "" if name == "json" else name
    with naming(lines.place):
        return _read_as(told or lines.form or "json", lines.source, bool(told)).noting(lines.note)


def read(content: bytes, given: Format, is_trace: bool = False) -> Demand:
    """Raises `Doubt` where the user has to choose."""
    source, name = Source(content, given.options, is_trace), given.name
    marked = next(
        (one for one, form in FORMS.items() if form.is_marked and form.is_marked(source)), ""
    )
    if marked == "numpy" and name == "series":
        return arrays.read_series(source)
    # A line of counts, unlike a banner, can be a coincidence.
    if marked and name not in ("", marked) and marked not in ("coflow", "ns3"):
        raise InputError(f"its form is {marked}, not {name}; leave pattern_format out")
    demand = _read_as(name or marked, source, bool(name)) if marked else _read_text(source, name)
    return demand.mirrored() if "mirror" in given.options else demand
