"""Demands between a network's nodes: SNDlib's, as XML or native text, and TOTEM's XML."""

import re
from xml.etree import ElementTree

import numpy as np

from qpsjax.errors import InputError
from qpsjax.readers.demand import Demand
from qpsjax.readers.formats import ports
from qpsjax.readers.formats.entries import Entries
from qpsjax.readers.text.input_file import InputFile

_NATIVE = re.compile(r"\s*\?SNDlib native", re.IGNORECASE)
_XML = re.compile(r"\s*<(\?xml|!--|!DOCTYPE|(\w+:)?(network|TrafficMatrixFile)\b)")
_FIELDS = ("source", "target", "demandValue")


def is_totem(file: InputFile) -> bool:
    """Whether it is XML with TOTEM's matrix in it."""
    return bool(_XML.match(file.text)) and "<IntraTM" in file.text


def is_sndlib(file: InputFile) -> bool:
    """Whether it has SNDlib's banner, or is any other XML."""
    return bool(_NATIVE.match(file.text) or _XML.match(file.text))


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
    return nodes, [[node.findtext("{*}" + field, "") for field in _FIELDS] for node in demands]


def _from_native(text: str) -> tuple[list[str], list[list[str]]]:
    def section(name: str) -> list[list[str]]:
        found = re.search(rf"^\s*{name} *\($(.*?)^\s*\)\s*$", text, re.MULTILINE | re.DOTALL)
        lines = re.sub(r"[()]", " ", found[1]).splitlines() if found else []
        return [cells for line in lines if (cells := line.split())]

    text = re.sub(r"[ \t]*(#.*)?$", "", text, flags=re.MULTILINE)
    # A demand is: name ( source target ) routing unit, value, longest path.
    demands = [(cells[1:3] + cells[4:5] + ["", "", ""])[:3] for cells in section("DEMANDS")]
    return [cells[0] for cells in section("NODES")], demands


def _summed(file: InputFile, nodes: list[str], demands: list[list[str]], form: str) -> Demand:
    if not demands:
        raise InputError("holds no demands in the form of SNDlib or TOTEM")
    batch = range(1, len(demands) + 1), [*zip(*demands, strict=True), ()]
    entries = Entries([batch], file, "sndlib", place="demand")
    return entries.demand(ports.named(entries.mentions, nodes), form, (), None)


def read_sndlib(file: InputFile) -> Demand:
    """The demands in SNDlib's XML or native text, with its nodes in their order."""
    parse = _from_native if _NATIVE.match(file.text) else _from_xml
    demand = _summed(file, *parse(file.text), "SNDlib demands")
    pairs = (demand.matrix > 0) & ~np.eye(len(demand.matrix), dtype=bool)
    is_one_way = pairs.any() and not (pairs & pairs.T).any() and "mirror" not in file.options
    note = "no pair has its reverse; pattern_format=sndlib:mirror sends each demand both ways"
    return demand.with_notes(note) if is_one_way else demand


def read_totem(file: InputFile) -> Demand:
    """The traffic matrix in TOTEM's XML."""
    demands = [
        [origin.get("id", ""), target.get("id", ""), target.text or ""]
        for origin in _root(file.text).iterfind(".//{*}IntraTM/{*}src")
        for target in origin.iterfind("{*}dst")
    ]
    return _summed(file, [], demands, "a TOTEM traffic matrix")
