"""Rows as a table for people, as CSV and as JSON; and CSV back to rows."""

import csv
import io
import json
import re
from pathlib import Path
from typing import Any

from qpsjax.errors import InputError

Rows = list[dict[str, Any]]

FORMATS = ("table", "csv", "json")
CSV_VERSION = 2
_TEXT_COLUMNS = frozenset(
    {"scheduler", "pattern", "arrivals", "status", "baseline", "device", "note", "theorem"}
    | {"estimator"}
)
# A spreadsheet would run these as formulas, or turn them into numbers or dates.
_NOT_PLAIN_TEXT = re.compile(r"\s*[=+\-@]|['\t\r]|[\d\s.,:/eE%+-]+$")
_LEFT_OUT_OF_TABLES = frozenset({"confidence", "seed", "device", "note", "compile_seconds"})


def _table_cell(value: Any) -> str:
    if value is None:
        return "-"
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 1e5 else f"{value:.5g}"
    return str(value)


def _table(rows: Rows) -> str:
    columns = []
    for name in rows[0]:
        if name in _LEFT_OUT_OF_TABLES or (name == "burst" and not any(row[name] for row in rows)):
            continue
        cells = [name, *(_table_cell(row[name]) for row in rows)]
        justify = str.ljust if name in _TEXT_COLUMNS else str.rjust
        width = max(map(len, cells))
        columns.append([justify(cell, width) for cell in cells])
    return "".join("  ".join(line).rstrip() + "\n" for line in zip(*columns, strict=True))


def _csv_cell(name: str, value: Any) -> Any:
    if name in _TEXT_COLUMNS and name != "theorem" and value and _NOT_PLAIN_TEXT.match(value):
        return "'" + value
    return int(value) if name == "burst" and value and value.is_integer() else value


def _csv(rows: Rows) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*rows[0], "format_version"])
    writer.writerows([*(_csv_cell(*cell) for cell in row.items()), CSV_VERSION] for row in rows)
    return text.getvalue()


def formatted(rows: Rows, style: str) -> str:
    if style == "json":
        return json.dumps(rows, indent=1, allow_nan=False) + "\n"
    return _csv(rows) if style == "csv" else _table(rows)


def _parsed_cell(name: str, text: str) -> Any:
    if name in _TEXT_COLUMNS:
        return text.removeprefix("'")
    if not text:
        return None
    return int(text) if text.isdigit() else float(text)


def read_results(path: Path, setting: str) -> Rows:
    """The rows of a results.csv, or of the one in a directory."""
    path = path / "results.csv" if path.is_dir() else path
    try:
        with path.open(newline="", encoding="utf-8-sig", errors="surrogateescape") as file:
            lines = list(csv.DictReader(file))
        rows = [{name: _parsed_cell(name, text) for name, text in line.items()} for line in lines]
    except OSError as error:
        raise InputError(
            f"{setting}: cannot read {path} ({error.strerror}); give a directory written by --out"
        ) from None
    except (ValueError, AttributeError, csv.Error):
        rows = []
    if not rows or not {"scheduler", "pattern", "status", "format_version"} <= rows[0].keys():
        raise InputError(f"{setting}: {path} is not a results file that qpsjax wrote")
    if any(row.pop("format_version") not in range(1, CSV_VERSION + 1) for row in rows):
        raise InputError(f"{setting}: {path} is from a newer qpsjax; upgrade to read it")
    return rows
