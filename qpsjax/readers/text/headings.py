"""What the words that head rows and columns mean."""

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


_SOURCE = _set("from in ingress input inputs orig origin source src sender")
_TARGET = _set("to out egress output outputs destination dest dst target receiver sink")
_PREPOSITIONS = _set("from in to out")
_COORDINATES = ("row", "col", "column", "x", "y", "z")
_CORNER = _SOURCE | _TARGET | _set("id index node port row state")
_TIME = _set("time timestamp ts t start end date arrival duration fct cycle clock tick slot epoch")
_LABEL = _set("""
    id idx index no seq sequence serial row pair label name note notes comment
    class kind type priority prio protocol proto tag vc
""")
# Of several columns that could be the amount, a volume goes before a count.
_VOLUME = _set("""
    amount demand traffic volume bytes byte octets bw bandwidth pir pdf
    kb mb gb bps kbps mbps gbps
""")
_COUNT = _set("packets pkts flits flows")
# These may be of anything, as in `hop_count` or `loss_rate`, so the words beside them must agree.
_SOME_VOLUME, _SOME_COUNT = _set("size rate weight value share load prob probability"), {"count"}
_ANY_AMOUNT = _VOLUME | _COUNT | _SOME_VOLUME | _SOME_COUNT
_OF_TRAFFIC = _set("""
    total sum avg average mean num n of in up down tx rx sent offered injection edge link
    flow packet pkt flit message msg data payload bit bits kbit mbit gbit kib mib gib percent
""")
_START, _NO_START = (
    _set("start begin arrival"),
    _set(
        "end finish stop duration fct completion delay latency service idle inter interarrival gap"
    ),
)
_BYTES = {"bits": 1 / 8, "bytes": 1, "byte": 1, "octets": 1, "kb": 1e3, "mb": 1e6, "gb": 1e9}
_BYTES |= {"kib": 2**10, "mib": 2**20, "gib": 2**30} | dict.fromkeys(_COUNT, 0)
_NOTES = re.compile(r"notes?|comments?|remarks?|description", re.IGNORECASE)
_TOTAL = re.compile(r"((grand|row|col|column)[ _]?)?(totals?|sums?):?", re.IGNORECASE)


class Ends(NamedTuple):
    """The columns of a list that hold its ports."""

    source: int
    destination: int


def _words(heading: str) -> list[str]:
    """Split at punctuation, at camelCase and in names such as `srcip`, up to any `per`."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?i:(?<=^src)|(?<=^dst))", " ", heading)
    words = re.findall(r"[^\W_]+", re.sub(r"/(?=s\b|sec|slot|cycle)", " per ", spaced.lower()))
    return list(itertools.takewhile("per".__ne__, words))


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


def starts(headings: Sequence[str]) -> list[int]:
    """The columns whose headings say best that they are when a message starts."""
    words = [set(_words(heading)) for heading in headings]
    are_other = [bool(one & (_NO_START | _ANY_AMOUNT)) for one in words]
    for kind in _START, _TIME - {"date"}, _TIME:
        if found := [i for i, one in enumerate(words) if one & kind and not are_other[i]]:
            return found
    return []


def bytes_in_unit(heading: str) -> float | None:
    """0 if it counts packets, and None if it does not say."""
    return max((_BYTES[word] for word in _words(heading) if word in _BYTES), default=None)


def heads_an_end(heading: str) -> bool:
    return heading.lower() in _SOURCE | _TARGET


def axis_of(heading: str) -> int | None:
    """For a coordinate, a number that puts x before y, and a row before a column."""
    return next((axis for axis, name in enumerate(_COORDINATES) if name in _words(heading)), None)


def heads_a_tcp_port(heading: str) -> bool:
    return "port" in _words(heading)


def heads_an_address(heading: str) -> bool:
    return not {"ip", "addr", "address"}.isdisjoint(_words(heading))


def heads_no_amount(heading: str) -> bool:
    """Whether it names a time, a serial number, a class or a port. `arrival_rate` may not."""
    words = set(_words(heading))
    is_other = words & (_TIME | _LABEL | (_SOURCE | _TARGET) - _PREPOSITIONS)
    return bool(is_other) and words.isdisjoint(_ANY_AMOUNT)


def amounts(headings: Sequence[str]) -> list[int]:
    """The columns whose headings say best that they are amounts."""
    words = [
        one if one.isdisjoint(_TIME | _LABEL) else set() for one in map(set, map(_words, headings))
    ]
    for sure, vague in (_VOLUME, _SOME_VOLUME), (_COUNT, _SOME_COUNT):
        agreeing = vague | _OF_TRAFFIC | _COUNT
        found = [
            index
            for index, one in enumerate(words)
            if one & sure or (one & vague and one <= agreeing)
        ]
        if found:
            return found
    return []


def _ends_of_kind(headings: Sequence[str], kind: frozenset[str]) -> dict[int, frozenset[str]]:
    """For each column of that kind, its heading's other words: `src_ip` has {ip}."""
    others = (_SOURCE | _TARGET | _TIME | _ANY_AMOUNT) - kind
    spaced = (re.sub(r"\d+", r" \g<0>", heading) for heading in headings)
    words = enumerate(map(frozenset, map(_words, spaced)))
    return {index: one - kind for index, one in words if one & kind and not one & others}


def _alike(sources: dict[int, frozenset[str]], targets: dict[int, frozenset[str]]) -> list[Ends]:
    pairs = itertools.starmap(Ends, itertools.product(sources, targets))
    return [ends for ends in pairs if sources[ends.source] == targets[ends.destination]]


def ends_named_alike(headings: Sequence[str]) -> list[Ends]:
    return _alike(_ends_of_kind(headings, _SOURCE), _ends_of_kind(headings, _TARGET))


def sides(headings: Sequence[str]) -> tuple[list[int], list[int]]:
    """The columns that could be the source, and the destination. `out_of_order` is neither."""
    paired = {index for ends in ends_named_alike(headings) for index in ends}
    sources, targets = (
        [
            index
            for index, rest in _ends_of_kind(headings, kind).items()
            if index in paired or not rest or _PREPOSITIONS.isdisjoint(_words(headings[index]))
        ]
        for kind in (_SOURCE, _TARGET)
    )
    return sources, targets


def find_ends(headings: Sequence[str]) -> Ends | None:
    """The first sign that these head a list. Numbered ones, as in `in1,out1`, may head a table."""
    found = (
        one for one in ends_named_alike(headings) if not re.search(r"\d", headings[one.source])
    )
    return next(found, None)
