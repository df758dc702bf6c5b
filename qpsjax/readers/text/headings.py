"""What the headings of rows and columns mean.

A heading names something only if every word of it is understood: `total_bytes_sent` names an
amount, and `bytes_in_queue` and `pkt_size_avg` do not.
"""

import functools
import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

from qpsjax.readers.text import units

_BETWEEN_WORDS = re.compile(
    r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z][a-z])(?=[A-Z][a-z])|(?<=^To)(?=[A-Z]{2})"
    r"|(?i:(?<=^src)|(?<=^dst)|(?<=^start)(?=time)|((?<=^to)|(?<=^from))(?=node|host))"
)
_PERIOD = re.compile(r"per (seconds|slots|min|h|day|week|month|year|epoch|interval|tick)\b.*")
_COORDINATES = ("row", "col", "column", "x", "y", "z")


def _typed_words(heading: str) -> list[str]:
    """Split at punctuation, at camelCase and in names such as `srcip`. A slash may be a `per`."""
    spaced = re.sub(r"(?i)/(?=s\b|sec|slot|cycle|pkt|packet|flow)", " per ", heading)
    return re.findall(r"[^\W_]+", _BETWEEN_WORDS.sub(" ", spaced))


@functools.lru_cache(4096)
def _words(heading: str) -> tuple[str, ...]:
    """In lower case, with a unit as its base: `KB per ms` is `bytes` and `periodic`."""
    words = [word.lower() for word in _typed_words(heading)]
    for index, word in enumerate(words):
        if units.named(word) and not re.fullmatch("[bh]|min|packets?|pkts?|flits?", word):
            words[index] = units.named(word)[0].base
    text = _PERIOD.sub("periodic", " ".join(words))
    # A bare `length` may be a link's. An average rate is a demand, but an average size is not.
    if re.search(r"\b(packets?|pkts?|frame|flow|message|msg|payload)\b", text):
        text = re.sub(r"\b(len|length)\b", "size", text.replace("totlen", "of size"))
    if re.search(r"\b(size|packet|pkt)\b", text):
        text = re.sub(r"\b(avg|average|mean)\b", "median", text)
    return tuple(text.split())


class Meaning:
    """The headings that mean one thing: some of its nouns, and no other words but its modifiers."""

    def __init__(self, nouns: str, modifiers: str = "") -> None:
        self.nouns, self._known = frozenset(nouns.split()), {*f"{nouns} {modifiers}".split()}

    def is_named_by(self, heading: str) -> bool:
        """Whether the whole heading has this meaning."""
        return self.is_mentioned_in(heading) and self._known.issuperset(_words(heading))

    def is_mentioned_in(self, heading: str) -> bool:
        """Whether a word of the heading has it. That is no evidence for the whole."""
        return not self.nouns.isdisjoint(_words(heading))


_SOURCES = "from in ingress input inputs orig origin source src sender sa"
_DESTINATIONS = "to out egress output outputs destination dest dst target receiver sink da"
_SIDES, _HOSTS = f"{_SOURCES} {_DESTINATIONS}", "ip ipv4 ipv6 addr address node host client server"
_PLACES = f"""{_HOSTS} {" ".join(_COORDINATES)} port rack tor pod switch router core tile gpu rank
    city id idx index no num number name"""
_LABELS = """id idx index no seq sequence serial row pair label name note notes comment
    class kind type priority prio protocol proto tag vc"""
_VOLUMES = "amount demand traffic volume bw bandwidth pir pdf bytes bps"
_COUNTS = "packets pkts flits flows"
_MEASURES = "size rate weight value share load prob probability"
_OF_MESSAGES = "flow message msg packet pkt frame flit request req payload data sent tx in of"
_OF_TRAFFIC = f"""{_OF_MESSAGES} total tot sum num number n nb avg average mean len length b ip
    periodic out up down rx fwd bwd forward backward received transferred transfer transmitted
    offered injection edge link wire percent normalized relative src dst source destination orig"""
_STARTS = "start begin time timestamp ts t date datetime arrival clock tick slots epoch"
_TIMES = f"{_STARTS} end endtime finish stop duration fct dates"
_OF_STARTS = f"""{_OF_MESSAGES} seconds stamp unix utc relative rel abs absolute sim simulation send
    inject injection issue release submit creation created first seen at"""

SOURCE, DESTINATION, SIDE = Meaning(_SOURCES), Meaning(_DESTINATIONS), Meaning(_SIDES)
ENDPOINT, HOST = Meaning(_SIDES, _PLACES), Meaning(_HOSTS)
HOSTS_PORT = Meaning("port", "src dst dest source destination from to orig tcp udp l4 id number")
AMOUNT = Meaning(f"{_VOLUMES} {_COUNTS} {_MEASURES} count", _OF_TRAFFIC)
VOLUME, MEASURE, COUNT = Meaning(_VOLUMES), Meaning(f"{_VOLUMES} {_MEASURES}"), Meaning(_COUNTS)
PER_PACKET = Meaning("packet pkt frame")
NOT_A_TOTAL = Meaning(f"{_LABELS} {_TIMES} per min max std var median peak")
TIME, START_TIME, START = Meaning(_TIMES), Meaning(_STARTS, _OF_STARTS), Meaning("start begin")
SIZE = Meaning("size len length bytes packets pkts flits", f"{_OF_MESSAGES} b")
_SHARES = "cdf ecdf cumulative cum share percent percentage percentile fraction quantile"
SHARE = Meaning(f"{_SHARES} prob probability", "of flows messages in")
NOTES = Meaning("note notes comment comments remark remarks description")
TOTALS = Meaning("total totals sum sums grandtotal rowsum colsum", "grand row col column")
CORNER = Meaning(f"{_SIDES} id index node port row state")
_NO_AMOUNT = Meaning(f"{_LABELS} {_TIMES} {_SIDES}", f"{_PLACES} {_OF_STARTS}")
_NO_ENDPOINT = Meaning(f"{_TIMES} {_VOLUMES} {_COUNTS} {_MEASURES} count")


class Endpoints(NamedTuple):
    """The two columns of a list that hold its ports."""

    source: int
    destination: int


def names_no_amount(heading: str) -> bool:
    """Whether the heading, or its last noun, names a time, a serial number, a class or a port."""
    words = [word for word in _words(heading) if word != "seconds"]
    if {"per", "from", "in", "to", "out"} & {*words}:  # as in `tokens_to_dst`
        return START_TIME.is_named_by(heading) or (len(words) > 1 and ENDPOINT.is_named_by(heading))
    return _NO_AMOUNT.is_named_by(heading) or not _NO_AMOUNT.nouns.isdisjoint(words[-1:])


def units_in(heading: str, bases: Sequence[str]) -> tuple[units.Unit, ...]:
    """The units with one of these bases that a heading allows; none if it does not say."""
    words, typed = _words(heading), _typed_words(heading)
    named = (unit for word in typed for unit in units.named(word) if typed[1:] or word[1:])
    found = tuple(unit for unit in dict.fromkeys(named) if unit.base in bases)
    if "bytes" not in bases:
        return found
    if found and "periodic" in words:
        return (units.Unit(heading, "bps"),)
    if data := [unit for unit in found if unit != units.PACKETS]:
        return tuple(unit for unit in data if unit != units.BYTES) or (units.BYTES,)
    # `size_in_packets` counts packets, while `packet_size` and `length_of_packets` measure them.
    is_a_size = "size" in words and "flits" not in words
    if found and is_a_size and ("of" in words or words[-1] not in COUNT.nouns):
        return units.BYTES, units.PACKETS
    return (units.PACKETS,) if COUNT.is_mentioned_in(heading) else ()


def names_labels(corner: str) -> bool:
    """Whether a table's corner cell is blank, or says something like `port` or `from/to`."""
    return not corner or CORNER.is_named_by(corner)


def rows_are_destinations(corner: str) -> bool:
    """Whether a table's corner cell says `dst` or `dst\\src`, and not `src\\dst`."""
    return CORNER.is_named_by(corner) and _words(corner)[0] in DESTINATION.nouns


def axis_of(heading: str) -> int | None:
    """For a coordinate, a number that puts x before y, and a row before a column."""
    return next((axis for axis, name in enumerate(_COORDINATES) if name in _words(heading)), None)


def _nouns(headings: Sequence[str], side: Meaning) -> dict[int, frozenset[str]]:
    """For each column of that side, its heading's other words: `src_ip` has {ip}."""
    others = SIDE.nouns - side.nouns | _NO_ENDPOINT.nouns
    words = enumerate(frozenset(_words(re.sub(r"\d+", r" \g<0>", name))) for name in headings)
    return {i: own - side.nouns for i, own in words if own & side.nouns and not own & others}


def paired_endpoints(headings: Sequence[str]) -> list[Endpoints]:
    """The pairs of columns whose headings differ only in their side, as `src_pe` and `dst_pe`."""
    sources, destinations = _nouns(headings, SOURCE), _nouns(headings, DESTINATION)
    pairs = itertools.starmap(Endpoints, itertools.product(sources, destinations))
    return [pair for pair in pairs if sources[pair.source] == destinations[pair.destination]]


def sides(headings: Sequence[str]) -> list[list[int]]:
    """The columns that could be the source, and the destination. `source_file` is neither."""
    paired = {index for pair in paired_endpoints(headings) for index in pair}
    return [
        [i for i in _nouns(headings, side) if i in paired or ENDPOINT.is_named_by(headings[i])]
        for side in (SOURCE, DESTINATION)
    ]


def find_endpoints(headings: Sequence[str]) -> Endpoints | None:
    """The first sign that these head a list. Numbered ones, as in `in1,out1`, may head a table."""
    pairs = paired_endpoints(headings)
    return next((pair for pair in pairs if not re.search(r"\d", headings[pair.source])), None)
