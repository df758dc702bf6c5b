"""Bracketed lists, as JSON, Python, NumPy and MATLAB print them, turned into plain lines."""

import csv
import io
import json
import re

from qpsjax.errors import InputError
from qpsjax.readers.source import Source

_OPENING = re.compile(r"\s*(?:[\w.]+\s*=\s*)?(?:[\w.]+\()?(?=[\[({]\s*[\[({\d.+-])")
_CLOSING = re.compile(r"(?:,\s*dtype=[\w.]+\))?[\s;,]*\Z")
_INNERMOST = re.compile(r"[\[({]([^\[\](){}]*)[\])}]")
_CELL = re.compile(r"""\s*("[^"]*"|'[^']*'|[^\s,]*)\s*(?:,|\s|$)""")


def fits(source: Source) -> bool:
    start = _without_comments(source, 4)
    first = _INNERMOST.search(start)  # a label such as (1) holds a single cell
    return bool(_OPENING.match(start)) and (not first or len(_cells(first[1][:1000])) > 1)


def _without_comments(source: Source, most: int | None = None) -> str:
    return "\n".join(line for _, line in (source.first_lines[:most] if most else source.lines()))


def _from_records(text: str) -> list[list[str]]:
    """From `[{"src": 0, "dst": 1, "bytes": 5}, ...]`."""
    try:
        records = json.loads(text)
        return [list(records[0]), *([str(one[name]) for name in records[0]] for one in records)]
    except (ValueError, LookupError, TypeError, RecursionError):
        raise InputError("is not a JSON list of records with the same fields") from None


def _cells(group: str) -> list[str]:
    return [cell.strip("\"'") for cell in _CELL.findall(group.strip().removesuffix(","))[:-1]]


def as_lines(source: Source) -> Source:
    """A line for each inner list; in a list of matrices, for each matrix."""
    text = re.sub(r"""#[^"'\n]*$""", "", _without_comments(source), flags=re.MULTILINE)
    opening = _OPENING.match(text)
    if not opening or sum(map(text.count, "[({")) != sum(map(text.count, "])}")):
        raise InputError("its brackets do not match; is the file cut short?")
    closing = _CLOSING.search(text, max(len(text) - 100, 0))
    text = text[opening.end() : closing.start() if closing else None]
    groups = _INNERMOST.findall(text)
    if re.match(r'\[\s*\{\s*"', text):
        found = _from_records(text)
    elif stray := re.search(r"[^\s,;\[\](){}]+", _INNERMOST.sub("", text)):
        raise InputError(f"{stray[0][:40]!r} stands outside the inner lists")
    elif re.match(r"([\[({]\s*){3}", text):
        matrices = re.split(r"[\])}][\s,]*[\])}]", text)[:-1]
        found = [_cells(",".join(_INNERMOST.findall(one + "]"))) for one in matrices]
        found = [cells for cells in found if cells]
    elif len(groups) == 1 and re.search(r";|\d\s*\n", groups[0].strip()):  # MATLAB's rows
        found = [_cells(row) for row in re.split(r"[;\n]", groups[0])]
    else:
        found = list(map(_cells, groups))
    lines = io.StringIO()
    csv.writer(lines).writerows(found)
    return Source(lines.getvalue().encode(), source.options)
