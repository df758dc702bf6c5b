"""Bracketed lists, and lines such as `a -> b: 0.5`, written again as plain lines."""

import re

from qpsjax.errors import InputError
from qpsjax.readers.text.input_file import Converted, InputFile

_OPENING = re.compile(r"\s*(?:[\w.]+\s*=\s*)?(?:[\w.]+\()?(?=[\[({]\s*[\[({\d.+-])")
_CLOSING = re.compile(r"(?:,\s*dtype=[\w.]+\))?[\s;,]*\Z")
_INNERMOST = re.compile(r"[\[({]([^\[\](){}]*)[\])}]")
_CELL = re.compile(r"""\s*("[^"]*"|'[^']*'|[^\s,]*)\s*(?:,|\s|$)""")


def has_brackets(file: InputFile) -> bool:
    """Whether it starts as a list in Python, NumPy or MATLAB does."""
    start = "\n".join(line for _, line in file.first_lines[:4])
    first = _INNERMOST.search(start)  # a label such as (1) holds a single cell
    return bool(_OPENING.match(start)) and (not first or len(_cells(first[1][:1000])) > 1)


def _cells(group: str) -> list[str]:
    return [cell.strip("\"'") for cell in _CELL.findall(group.strip().removesuffix(","))[:-1]]


def bracketed_text(file: InputFile) -> str:
    """The text from the first bracket to the last, without comments or code."""
    text = "\n".join(re.sub(r"""#[^"']*$""", "", line) for _, line in file.lines())
    opening, closing = _OPENING.match(text), _CLOSING.search(text, max(len(text) - 100, 0))
    return text[opening.end() if opening else 0 : closing.start() if closing else None]


def from_brackets(file: InputFile) -> Converted | None:
    """A line for each inner list, or for each matrix in a list of them; None without brackets."""
    if not has_brackets(file):
        return None
    text = bracketed_text(file)
    # The bracket of a call such as `array(` has been cut off.
    if sum(map(text.count, "])}")) - sum(map(text.count, "[({")) not in (0, text.endswith(")")):
        raise InputError("its brackets do not match; is the file cut short?")
    groups = _INNERMOST.findall(text)
    if stray := re.search(r"[^\s,;\[\](){}]+", _INNERMOST.sub("", text)):
        raise InputError(f"{stray[0][:40]!r} stands outside the inner lists")
    if re.match(r"([\[({]\s*){3}", text):
        matrices = re.split(r"[\])}][\s,]*[\])}]", text)[:-1]
        found = [_cells(",".join(_INNERMOST.findall(part + "]"))) for part in matrices]
        found = [cells for cells in found if cells]
    elif len(groups) == 1 and re.search(r";|\d\s*\n", groups[0].strip()):  # MATLAB's rows
        found = [_cells(row) for row in re.split(r"[;\n]", groups[0])]
    else:
        found = list(map(_cells, groups))
    return Converted.of(found, file, "it stood in brackets")


# Only a name that ends in a colon may have spaces, so that none swallows a further number.
_ARROW_ENTRY = re.compile(
    r"\s*(\S.*?)\s*(?:-+>|=>|\u2192)\s*([^:=]+?(?=\s*[:=])|[^\s,:=]+)"
    r"\s*[\s:=,]\s*([\d.][\d.,eE+%-]*)[\s;]*"
)
_LONGEST_LINE = 300


def from_arrows(file: InputFile) -> Converted | None:
    """The cells of lines such as `a -> b: 0.5`; None if most have no arrow."""
    entries = [_ARROW_ENTRY.fullmatch(line[:_LONGEST_LINE]) for _, line in file.first_lines]
    # A header such as `a->b,a->c` has arrows too, but only in one line.
    if not entries or 2 * sum(map(bool, entries)) <= len(entries):
        return None
    rows: list[list[str]] = []
    for number, line in file.lines():
        if len(line) > _LONGEST_LINE or not (entry := _ARROW_ENTRY.fullmatch(line)):
            raise InputError(f"line {number}: should read like a -> b: 0.5, or start with #")
        rows += [[]] * (number - 1 - len(rows)) + [list(entry.groups())]
    return Converted.of(rows, file, "each line has an arrow")._replace(format_name="list", place="")
