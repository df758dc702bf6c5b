"""Decides a file's format, has it read, and holds the result against what the file claims."""

import dataclasses
import re
from collections.abc import Iterable

import numpy as np

from qpsjax.errors import InputError
from qpsjax.readers import sizes, sniffing
from qpsjax.readers.demand import Ambiguous, Demand
from qpsjax.readers.formats.catalog import FORMATS
from qpsjax.readers.formats.lists.header import below_log
from qpsjax.readers.text import json_text, notations, rows
from qpsjax.readers.text.files import naming
from qpsjax.readers.text.input_file import InputFile

_PORTS, _ENTRIES = "ports|nodes|hosts|racks", "demands|flows|entries|edges|records|messages|pairs"
_CLAIM = re.compile(
    rf"(?i)(?:(?:n|num|number.of|total)[ _]?)?({_PORTS}|{_ENTRIES})(?:.?count)?[\s:=,;]+(\d+)"
    rf"|(\d+) ({_PORTS}|{_ENTRIES})"
)
_LONGEST_LINE = 200
_IS_A_DISTRIBUTION = (
    "is a distribution of sizes: its first column rises, and its last is a cumulative share. "
    "Give it as sizes, and as the pattern give a file that says who sends to whom"
)


def _read_as(name: str, file: InputFile) -> Demand:
    return read(file) if name and (read := FORMATS[name].read) else _read_sniffed(file)


def _outcome(name: str, file: InputFile) -> tuple[Demand | InputError, tuple[str, ...]]:
    """The result of reading it in one format, and each `pattern_format` that may read it so."""
    try:
        return _read_as(name, file), (name,)
    except InputError as error:
        return error, error.alternatives if isinstance(error, Ambiguous) else ()


def _read_sniffed(file: InputFile) -> Demand:
    candidates = sniffing.sniff(file := below_log(file))
    if not candidates.is_headed and sizes.is_distribution(file):
        raise Ambiguous(_IS_A_DISTRIBUTION, "table")
    outcomes = {name: _outcome(name, file) for name in candidates.likely}
    fitting = [name for name, (_, offers) in outcomes.items() if offers]
    offers = [offer for name in fitting for offer in outcomes[name][1]]
    if len(fitting) > 1:
        raise Ambiguous("fits two forms, so say which", *offers)
    name = (fitting or candidates.likely)[0]
    if isinstance(found := outcomes[name][0], Demand) and name not in ("table", "series"):
        return found
    others = {other: _outcome(other, file)[1] for other in candidates.possible}
    if isinstance(found, InputError):
        raise Ambiguous(str(found), *offers, *(offer for more in others.values() for offer in more))
    for other in filter(others.get, others):
        if isinstance(_outcome(other, dataclasses.replace(file, format_name=other))[0], Demand):
            found = found.with_notes(f"pattern_format={other} would read it as a {other}")
    return found


def _with_claims_checked(demand: Demand, remarks: Iterable[tuple[str, str]]) -> Demand:
    """The demand, with a note for each count in a remark, such as `# 12 nodes`, that differs.

    Entries that a line promises outside a comment must all be there: the file may be cut short.
    """
    ports, records = len(demand.matrix), demand.records
    for place, text in remarks:
        if len(text) > _LONGEST_LINE or re.search(r"\w", _CLAIM.sub("", text)):
            continue  # it says more than counts, so they may be of anything
        for claim in _CLAIM.finditer(text):
            noun, count = claim[1] or claim[4], int(claim[2] or claim[3])
            said = f"{place} says {count} {noun.lower()}"
            if re.fullmatch(_PORTS, noun, re.IGNORECASE):
                if count != ports:
                    cure = f"; ports={count} adds idle ones" if records and count > ports else ""
                    demand = demand.with_notes(f"{said}, and {ports} are read{cure}")
            elif records and count not in (len(records.lines), np.count_nonzero(demand.matrix)):
                fault = f"{said}, and the file holds {len(records.lines)}"
                if not rows.COMMENT_LINE.match(text):
                    raise InputError(f"{fault}; fetch it again, or delete that line")
                demand = demand.with_notes(fault)
    return demand


def _read_text(file: InputFile) -> Demand:
    name, as_json = file.format_name, json_text.from_json(file)
    converted = as_json or notations.from_brackets(file) or notations.from_arrows(file)
    if (name == "json" and not converted) or ("key" in file.options and not as_json):
        raise InputError("is not JSON; leave pattern_format out")
    if converted is None:
        return _read_as(name, file)
    if converted.ambiguity and not name:
        raise Ambiguous(converted.ambiguity, "json")
    with naming(converted.place):
        demand = _read_as(converted.format_name if name in ("", "json") else name, converted.file)
    return _with_claims_checked(demand.with_notes(converted.note), converted.remarks)


def read(file: InputFile) -> Demand:
    """The demand in a file of any format; or `Ambiguous`, where the user has to choose."""
    signed = (key for key, form in FORMATS.items() if form.is_shown and form.is_shown(file))
    name, shown = file.format_name, next(signed, "")
    name = shown if (shown, name) == ("numpy", "series") else name
    # A line of counts, unlike a banner, can be a coincidence.
    if shown and name not in ("", shown) and shown not in ("coflow", "ns3"):
        raise InputError(f"its form is {shown}, not {name}; leave pattern_format out")
    demand = _read_as(name or shown, file) if shown else _read_text(file)
    if shown in ("", "ns3", "matrix_market"):
        demand = _with_claims_checked(demand, ((f"line {n}", line) for n, line in file.opening()))
    return demand.mirrored() if "mirror" in file.options else demand
