"""A table as LaTeX or Markdown, in which a user's names stay text."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import NamedTuple

from qpsjax.plots.cells import Cell, Number

_IN_LATEX = {character: "\\" + character for character in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "'": r"\textquotesingle{}",
}
_GREEK_CAPITALS = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"  # unlike Latin ones


class Table(NamedTuple):
    """A table, ready to be written."""

    caption: str
    headings: list[str]
    blocks: list[list[list[Cell]]]  # of lines, with a rule between blocks
    labels: int  # how many columns name a line; the others are the schedulers'


def _one_line(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def _latex_character(character: str) -> str:
    """pdfLaTeX has Greek letters, which often name parameters, only in mathematics."""
    greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, ""))
    if not greek:
        return _IN_LATEX.get(character, character)
    name = greek[2].replace("LAMDA", "LAMBDA").title()
    if greek[1] == "SMALL":
        return "$o$" if name == "Omicron" else f"$\\{name.lower()}$"
    return f"$\\{name}$" if name in _GREEK_CAPITALS.split() else character


def _latex_text(text: str) -> str:
    """Two hyphens would be a dash, and a leading [ or * an argument of the line break before it."""
    escaped = "".join(map(_latex_character, _one_line(text).strip()))
    return re.sub(r"(?<=-)(?=-)|^(?=[\[*])", "{}", escaped)


def _latex_cell(cell: Cell) -> str:
    if not isinstance(cell, Number):
        return "--" if cell is None else _latex_text(cell)
    text = cell.mean.replace("-", "$-$") + rf" $\pm$ {cell.half_width}" * bool(cell.half_width)
    if cell.exponent:
        text = (f"({text})" if cell.half_width else text) + rf"${{}}\times 10^{{{cell.exponent}}}$"
    return (rf"\textbf{{{text}}}" if cell.is_bold else text) + r"$^\dagger$" * cell.is_doubtful


def _markdown_text(text: str) -> str:
    """An underscore inside a word is no emphasis, and so stays as it is."""
    return re.sub(r"[\\`*\[\]<>|&$~]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", _one_line(text))


def _markdown_cell(cell: Cell) -> str:
    if not isinstance(cell, Number):
        return "\N{EN DASH}" if cell is None else _markdown_text(cell)
    text = cell.mean + f" ± {cell.half_width}" * bool(cell.half_width)
    if cell.exponent:
        text = (f"({text})" if cell.half_width else text) + f"e{cell.exponent}"
    return (f"**{text}**" if cell.is_bold else text) + "†" * cell.is_doubtful


def _aligned(table: Table, write: Callable[[Cell], str]) -> list[list[list[str]]]:
    """The headings as one more block, and all cells padded so that the source is easy to read."""
    headings: Sequence[Sequence[Cell]] = [table.headings]
    blocks = [[list(map(write, line)) for line in block] for block in [headings, *table.blocks]]
    columns = zip(*(line for block in blocks for line in block), strict=True)
    widths = [max(3, *map(len, column)) for column in columns]
    justify = [str.ljust] * table.labels + [str.rjust] * (len(widths) - table.labels)
    return [
        [[justify[k](text, widths[k]) for k, text in enumerate(line)] for line in block]
        for block in blocks
    ]


def as_latex(table: Table) -> str:
    """A `tabular` with the rules of booktabs, under a comment that may serve as its caption."""
    blocks = [
        "\n".join(" & ".join(line) + r" \\" for line in block)
        for block in _aligned(table, _latex_cell)
    ]
    lines = [
        f"% {_one_line(table.caption)}",
        rf"\begin{{tabular}}{{{'l' * table.labels:r<{len(table.headings)}}}}",
        r"\toprule",
        "\n\\midrule\n".join(blocks),
        r"\bottomrule",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def as_markdown(table: Table) -> str:
    """A table as GitHub and Jupyter read it, above its caption."""
    (headings,), *blocks = _aligned(table, _markdown_cell)
    rule = ["-" * (len(h) - 1) + "-:"[k >= table.labels] for k, h in enumerate(headings)]
    lines = [headings, rule, *(line for block in blocks for line in block)]
    body = "".join(f"| {' | '.join(line)} |\n" for line in lines)
    return f"{body}\n{_markdown_text(table.caption)}\n"


WRITERS = {"latex": as_latex, "markdown": as_markdown}
