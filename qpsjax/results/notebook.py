"""Rows as a table in a notebook."""

import html
from typing import Any

from qpsjax.results.parameters import parameters_among
from qpsjax.results.terminal import cell, shown_columns

_MOST_ROWS = 200
# MathJax would otherwise take a name between dollar signs for mathematics.
_TEXT = "tex2jax_ignore mathjax_ignore"


def as_html(rows: list[dict[str, Any]]) -> str:
    """The rows as an HTML table, with users' text escaped."""
    if not rows:
        return "<p>No rows</p>"
    varied = [
        name for name in parameters_among(rows[0]) if len({r[name] for r in rows} - {None}) > 1
    ]
    names = [*shown_columns(rows), *varied, *["note"] * any(row["note"] for row in rows)]
    names = [name for name in names if any(row[name] is not None for row in rows)]

    def line(tag: str, values: list[Any]) -> str:
        return (
            f"<tr>{''.join(f'<{tag}>{html.escape(cell(value))}</{tag}>' for value in values)}</tr>"
        )

    body = "".join(line("td", [row[name] for name in names]) for row in rows[:_MOST_ROWS])
    more = f"<p>The first {_MOST_ROWS} of {len(rows)} rows</p>" * (len(rows) > _MOST_ROWS)
    table = f"<table><thead>{line('th', names)}</thead><tbody>{body}</tbody></table>"
    return f'<div class="{_TEXT}" style="overflow-x: auto">{table}{more}</div>'
