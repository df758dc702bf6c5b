"""What the words that head rows and columns mean."""

import re
from collections.abc import Sequence
from typing import NamedTuple

_SOURCE = {"from", "in", "ingress", "input", "inputs", "origin", "source", "src", "sender"}
_TARGET = {"to", "out", "egress", "output", "outputs", "destination", "dest", "dst", "target"}
_TARGET |= {"receiver"}
_CORNER = _SOURCE | _TARGET | {"id", "index", "node", "port", "row", "state"}
_TIME = {"time", "timestamp", "ts", "t", "start", "end", "date", "arrival", "duration", "fct"}
_SERIAL = {"id", "index", "pair", "label", "name", "note", "notes", "comment"}
# Of several columns that could be the amount, a volume goes before a count.
_AMOUNTS = (
    {"amount", "demand", "traffic", "volume", "bytes", "byte", "octets", "size", "rate", "weight"}
    | {"value", "share", "load", "bw", "bandwidth", "pir", "pdf", "prob", "probability"}
    | {"kb", "mb", "gb", "bps", "kbps", "mbps", "gbps"},
    {"packets", "pkts", "count", "flows"},
)
_NOTES = re.compile(r"notes?|comments?|remarks?|description", re.IGNORECASE)
_TOTAL = re.compile(r"((grand|row|col|column)[ _]?)?(totals?|sums?):?", re.IGNORECASE)


class Ends(NamedTuple):
    """The columns of a list that hold its ports."""

    source: int
    destination: int


def _words(heading: str) -> list[str]:
    """Split at punctuation, at camelCase, and in run-together names such as `srcip`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?i:(?<=^src)|(?<=^dst))", " ", heading)
    return re.findall(r"[^\W_]+", spaced.lower())


def heads_labels(corner: str) -> bool:
    """Whether a header's first cell is blank, or says something like `port` or `from/to`."""
    return not corner or set(_words(corner) or [corner]) <= _CORNER


def rows_are_destinations(corner: str) -> bool:
    """`dst`, `dst\\src`, but not `src\\dst`."""
    words = _words(corner)
    return heads_labels(corner) and bool(words) and words[0] in _TARGET


def heads_notes(heading: str) -> bool:
    return _NOTES.fullmatch(heading) is not None


def heads_totals(heading: str) -> bool:
    return _TOTAL.fullmatch(heading) is not None


def heads_time(heading: str) -> bool:
    return not _TIME.isdisjoint(_words(heading))


def heads_an_end(heading: str) -> bool:
    return heading.lower() in _SOURCE | _TARGET


def _ends_of_kind(headings: Sequence[str], kind: set[str]) -> dict[frozenset[str], int]:
    """By the words beside the one of that kind: `src_ip` is found under {ip}."""
    found: dict[frozenset[str], int] = {}
    for index, words in enumerate(map(frozenset, map(_words, headings))):
        rest = words - kind
        is_other = rest & _SOURCE.union(_TARGET, _TIME, *_AMOUNTS) or re.search(
            r"\d", "".join(rest)
        )
        if rest != words and not is_other:
            found.setdefault(rest, index)
    return found


def find_ends(headings: Sequence[str]) -> Ends | None:
    """A source and a destination that are named alike. Hosts go before their TCP ports."""
    sources, targets = (_ends_of_kind(headings, kind) for kind in (_SOURCE, _TARGET))
    for rest in sorted((rest for rest in sources if rest in targets), key=lambda r: "port" in r):
        return Ends(sources[rest], targets[rest])
    return None


def named_amounts(headings: Sequence[str], ends: Ends) -> list[int]:
    """The columns whose headings say best that they are amounts."""
    others = {i: set(_words(name)) for i, name in enumerate(headings) if i not in ends}
    for kind in _AMOUNTS:
        if found := [i for i, words in others.items() if words & kind and not words & _TIME]:
            return found
    return []


def unexplained(headings: Sequence[str], ends: Ends) -> list[int]:
    """The columns that are neither ports, times nor serial numbers."""
    known = _TIME | _SERIAL | _SOURCE | _TARGET
    words = {i: _words(name) for i, name in enumerate(headings) if i not in ends}
    return [i for i in words if words[i] and known.isdisjoint(words[i])]
