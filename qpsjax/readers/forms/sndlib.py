"""SNDlib's demands, as XML or in its native text."""

import re
from xml.etree import ElementTree

from qpsjax.errors import InputError
from qpsjax.readers import ports
from qpsjax.readers.demand import Demand
from qpsjax.readers.source import Source

_NATIVE = re.compile(r"\s*\?SNDlib native", re.IGNORECASE)
_XML = re.compile(r"\s*<(\?xml|!--|!DOCTYPE|(\w+:)?network\b)")
_FIELDS = ("source", "target", "demandValue")


def fits(source: Source) -> bool:
    return bool(_NATIVE.match(source.text) or _XML.match(source.text))


def _from_xml(text: str) -> tuple[list[str], list[list[str]]]:
    if "<!ENTITY" in text:
        raise InputError("defines XML entities, which are never expanded; write their values out")
    try:
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise InputError(f"is not well-formed XML: {error}") from None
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


def read(source: Source) -> Demand:
    nodes, demands = (_from_native if _NATIVE.match(source.text) else _from_xml)(source.text)
    if not demands:
        raise InputError("holds no demands in SNDlib's form")
    numbered = ((index, a, b, amount) for index, (a, b, amount) in enumerate(demands, 1))
    entries = ports.Entries(numbered, separator=",", unit="demand")
    found = ports.named(entries.mentions, list(dict.fromkeys(map(str.strip, nodes))))
    return Demand(entries.summed(found), "SNDlib demands", found.names)
