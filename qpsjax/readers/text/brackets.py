"""Bracketed lists, as Python, NumPy and MATLAB print them, turned into plain lines."""

import re

from qpsjax.errors import InputError
from qpsjax.readers.text.source import Lines, Source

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


def _cells(group: str) -> list[str]:
    return [cell.strip("\"'") for cell in _CELL.findall(group.strip().removesuffix(","))[:-1]]


def bare(source: Source) -> str:
    """From the first bracket to the last, without comments or the code around them."""
    text = re.sub(r"""#[^"'\n]*$""", "", _without_comments(source), flags=re.MULTILINE)
    opening, closing = _OPENING.match(text), _CLOSING.search(text, max(len(text) - 100, 0))
    return text[opening.end() if opening else 0 : closing.start() if closing else None]


def as_lines(source: Source) -> Lines | None:
    """A line for each inner list; in a list of matrices, for each matrix."""
    if not fits(source):
        return None
    text = bare(source)
    # The bracket of a call such as `array(` has been cut off.
    if sum(map(text.count, "])}")) - sum(map(text.count, "[({")) not in (0, text.endswith(")")):
        raise InputError("its brackets do not match; is the file cut short?")
    groups = _INNERMOST.findall(text)
    if stray := re.search(r"[^\s,;\[\](){}]+", _INNERMOST.sub("", text)):
        raise InputError(f"{stray[0][:40]!r} stands outside the inner lists")
    if re.match(r"([\[({]\s*){3}", text):
        matrices = re.split(r"[\])}][\s,]*[\])}]", text)[:-1]
        found = [_cells(",".join(_INNERMOST.findall(one + "]"))) for one in matrices]
        found = [cells for cells in found if cells]
    elif len(groups) == 1 and re.search(r";|\d\s*\n", groups[0].strip()):  # MATLAB's rows
        found = [_cells(row) for row in re.split(r"[;\n]", groups[0])]
    else:
        found = list(map(_cells, groups))
    return Lines.of(found, source, "it stood in brackets")
