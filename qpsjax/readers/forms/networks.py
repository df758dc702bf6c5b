"""Demands between a network's nodes: SNDlib's, as XML or native text, and TOTEM's XML."""

import re
from xml.etree import ElementTree

from qpsjax.errors import InputError
from qpsjax.readers.demand import Demand
from qpsjax.readers.forms import ports
from qpsjax.readers.forms.entries import Entries
from qpsjax.readers.text.source import Source

_NATIVE = re.compile(r"\s*\?SNDlib native", re.IGNORECASE)
_XML = re.compile(r"\s*<(\?xml|!--|!DOCTYPE|(\w+:)?(network|TrafficMatrixFile)\b)")
_FIELDS = ("source", "target", "demandValue")


def is_totem(source: Source) -> bool:
    return bool(_XML.match(source.text)) and "<IntraTM" in source.text


def is_sndlib(source: Source) -> bool:
    return bool(_NATIVE.match(source.text) or _XML.match(source.text))


def _root(text: str) -> ElementTree.Element:
    if "<!ENTITY" in text:
        raise InputError("defines XML entities, which are never expanded; write their values out")
    try:
        return ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise InputError(f"is not well-formed XML: {error}") from None


def _from_xml(text: str) -> tuple[list[str], list[list[str]]]:
    root = _root(text)
    nodes = [node.get("id", "") for node in root.iterfind(".//{*}nodes/{*}node")]
    demands = root.iterfind(".//{*}demands/{*}demand")
    return nodes, [[one.findtext("{*}" + field, "") for field in _FIELDS] for one in demands]


def _from_native(text: str) -> tuple[list[str], list[list[str]]]:
    def section(name: str) -> list[list[str]]:
        found = re.search(rf"^\s*{name} *\($(.*?)^\s*\)\s*$", text, re.MULTILINE | re.DOTALL)
        lines = re.sub(r"[()]", " ", found[1]).splitlines() if found else []
        return [cells for line in lines if (cells := line.split())]

    text = re.sub(r"[ \t]*(#.*)?$", "", text, flags=re.MULTILINE)
    # A demand is: name ( source target ) routing unit, value, longest path.
    demands = [(cells[1:3] + cells[4:5] + ["", "", ""])[:3] for cells in section("DEMANDS")]
    return [cells[0] for cells in section("NODES")], demands


def _summed(nodes: list[str], demands: list[list[str]], form: str) -> Demand:
    if not demands:
        raise InputError("holds no demands in the form of SNDlib or TOTEM")
    numbered = ((index, a, b, amount, "") for index, (a, b, amount) in enumerate(demands, 1))
    entries = Entries(numbered, separator=",", unit="demand")
    found = ports.named(entries.mentions, nodes)
    return Demand(entries.summed(found), form, found.names)


def read_sndlib(source: Source) -> Demand:
    parse = _from_native if _NATIVE.match(source.text) else _from_xml
    demand = _summed(*parse(source.text), "SNDlib demands")
    if demand.is_one_way and "mirror" not in source.options:
        return demand.noting(
            "no pair has its reverse, so each demand goes one way; "
            "pattern_format=sndlib:mirror sends it both ways"
        )
    return demand


def read_totem(source: Source) -> Demand:
    demands = [
        [origin.get("id", ""), target.get("id", ""), target.text or ""]
        for origin in _root(source.text).iterfind(".//{*}IntraTM/{*}src")
        for target in origin.iterfind("{*}dst")
    ]
    return _summed([], demands, "a TOTEM traffic matrix")
