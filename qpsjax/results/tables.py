"""Rows as text, mainly CSV; and CSV back to rows."""

import contextlib
import csv
import io
import json
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from qpsjax.errors import InputError
from qpsjax.results.parameters import by_labels, parameters_among
from qpsjax.results.terminal import table

Rows = list[dict[str, Any]]

FORMATS = ("table", "csv", "json")
CSV_VERSION = 3
_TEXT_COLUMNS = frozenset(
    {"scheduler", "pattern", "arrivals", "status", "baseline", "device", "note", "theorem"}
    | {"estimator", "hold", "sizes", "worst_flow", "input_name", "output_name"}
)
# A spreadsheet would run these as formulas, or turn them into numbers or dates.
_NOT_PLAIN_TEXT = re.compile(r"\s*[=+\-@]|['\t\r]|[\d\s.,:/eE%+-]+$")


def as_text_cell(text: str) -> str:
    """A text that no spreadsheet will take for a formula, a number or a date."""
    return "'" + text if _NOT_PLAIN_TEXT.match(text) else text


def csv_cell(name: str, value: Any) -> Any:
    """A value as it stands in a CSV file."""
    is_a_number = name == "theorem" or (name == "sizes" and re.fullmatch("[0-9]+", value or ""))
    if name in _TEXT_COLUMNS and value and not is_a_number:
        return as_text_cell(value)
    return int(value) if name in ("burst", "speedup") and value and value % 1 == 0 else value


def csv_line(cells: Iterable[Any]) -> str:
    """One line of a CSV file."""
    csv.writer(text := io.StringIO(), lineterminator="\n").writerow(cells)
    return text.getvalue()


def _parsed_parameter(text: str) -> Any:
    """A parameter's column may hold numbers, truth values and text."""
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(text)
    return {"": None, "True": True, "False": False}.get(text, text.removeprefix("'"))


def _parameter_cell(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    return as_text_cell(value) if _parsed_parameter(value) == value else "'" + value


def as_csv(rows: Iterable[dict[str, Any]]) -> str:
    """The rows as a CSV file, with its format's version.

    Parameters follow that, so every other column has its place whatever the schedulers are.
    """
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for index, row in enumerate(rows):
        if not index:
            parameters = parameters_among(row)
            others = [name for name in row if name not in parameters]
            writer.writerow([*others, "format_version", *parameters])
        cells = [*(csv_cell(name, row[name]) for name in others), CSV_VERSION]
        writer.writerow([*cells, *(_parameter_cell(row[name]) for name in parameters)])
    return text.getvalue()


def write_matrix(path: Path, matrix: np.ndarray, names: Sequence[str]) -> None:
    """A labelled table that reads back as the same matrix, with the same names."""
    labels = [n if n == str(port) else as_text_cell(n) for port, n in enumerate(names)]
    quoting: Any = csv.QUOTE_ALL if re.search(r"[#%/;|\t]", "".join(labels)) else csv.QUOTE_MINIMAL
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file, lineterminator="\n", quoting=quoting)
            writer.writerow(["src", *labels])
            for label, row in zip(labels, matrix.tolist(), strict=True):
                writer.writerow([label, *(repr(value).removesuffix(".0") for value in row)])
    except OSError as error:
        raise InputError(f"csv: cannot write {path}: {error.strerror}") from None


def formatted(rows: Rows, style: str, terminal_width: int | None = None) -> str:
    """The rows in one of `FORMATS`."""
    if style == "json":
        return json.dumps(rows, indent=1, allow_nan=False) + "\n"
    return as_csv(rows) if style == "csv" else table(rows, terminal_width)


def _parsed_cell(name: str, text: str) -> Any:
    if name in _TEXT_COLUMNS and (text or name != "sizes"):
        return text.removeprefix("'")
    if not text:
        return None
    return int(text) if text.isdigit() else float(text)


def _parsed_lines(lines: list[dict[str, str]]) -> Rows:
    parameters = set(parameters_among(lines[0] if lines else ())) - {"format_version"}
    return [
        {
            k: _parsed_parameter(v) if k in parameters else _parsed_cell(k, v)
            for k, v in line.items()
        }
        for line in lines
    ]


def _with_parameters(rows: Rows) -> Rows:
    """For the formats that had none."""
    found = list(map(by_labels, rows))
    blank = dict.fromkeys(name for parameters in found for name in parameters)
    return [row | blank | parameters for row, parameters in zip(rows, found, strict=True)]


def read_results(path: Path, setting: str) -> Rows:
    """The rows of a results.csv, or of the one in a directory."""
    path = path / "results.csv" if path.is_dir() else path
    try:
        with path.open(newline="", encoding="utf-8-sig", errors="surrogateescape") as file:
            rows = _parsed_lines(list(csv.DictReader(file)))
    except OSError as error:
        raise InputError(
            f"{setting}: cannot read {path} ({error.strerror}); give a directory written by --out"
        ) from None
    except (ValueError, TypeError, AttributeError, csv.Error):
        rows = []
    if not rows or not {"scheduler", "pattern", "status", "format_version"} <= rows[0].keys():
        raise InputError(f"{setting}: {path} is not a results file that qpsjax wrote")
    versions = {row.pop("format_version") for row in rows}
    if not versions <= set(range(1, CSV_VERSION + 1)):
        raise InputError(f"{setting}: {path} is from a newer qpsjax; upgrade to read it")
    return _with_parameters(rows) if max(versions) < 3 and "note" in rows[0] else rows
