"""Lines such as `a -> b: 0.5`, turned into plain lines."""

import re

from qpsjax.errors import InputError
from qpsjax.readers.text.source import Lines, Source

# Only a name that ends in a colon may have spaces, so that none swallows a further number.
_ENTRY = re.compile(
    r"\s*(\S.*?)\s*(?:-+>|=>|\u2192)\s*([^:=]+?(?=\s*[:=])|[^\s,:=]+)"
    r"\s*[\s:=,]\s*([\d.][\d.,eE+%-]*)[\s;]*"
)
_LONGEST_LINE = 300


def as_lines(source: Source) -> Lines | None:
    entries = [_ENTRY.fullmatch(line[:_LONGEST_LINE]) for _, line in source.first_lines]
    # A header such as `a->b,a->c` has arrows too, but only in one line.
    if not entries or 2 * sum(map(bool, entries)) <= len(entries):
        return None
    rows: list[list[str]] = []
    for number, line in source.lines():
        entry = len(line) <= _LONGEST_LINE and _ENTRY.fullmatch(line)
        if not entry:
            raise InputError(f"line {number}: should read like a -> b: 0.5, or start with #")
        rows += [[]] * (number - 1 - len(rows)) + [list(entry.groups())]
    return Lines.of(rows, source, "each line has an arrow")._replace(form="list", place="")
