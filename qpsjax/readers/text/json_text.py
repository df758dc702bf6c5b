"""JSON, turned into plain lines. The demand may lie anywhere in it, if it lies in one place."""

import contextlib
import itertools
import json
import re
import statistics
from collections.abc import Iterator
from typing import Any, NamedTuple

from qpsjax.errors import InputError
from qpsjax.readers.demand import Ambiguous
from qpsjax.readers.text import headings, notations
from qpsjax.readers.text.cells import is_number
from qpsjax.readers.text.files import quoted
from qpsjax.readers.text.input_file import Converted, InputFile
from qpsjax.readers.text.rows import as_ranges

_OBJECT = re.compile(r"""[\s\[]*\{\s*(["'}]|\(.*\)\s*:)""")
_PAIR_IN_BRACKETS = re.compile(r"[^\[(]*[\[(]([^,]+),([^,]+)[\])]")
_HEADER = ["src", "dst", "amount"]
_DEEPEST = 8


class _Cells(NamedTuple):
    rows: list[list[Any]]
    meaning: str
    ambiguity: str = ""


def _object(members: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(found := dict(members)) < len(members):
        key = statistics.mode(key for key, _ in members)
        raise InputError(f"a JSON object has the key {quoted(key)} twice; add its values up")
    return found


def _loads(text: str) -> Any:
    """Numbers stay as they were typed, like any other cell."""
    as_typed: dict[str, Any] = dict.fromkeys(("parse_int", "parse_float", "parse_constant"), str)
    return json.loads(text, object_pairs_hook=_object, **as_typed)


def _parsed(file: InputFile) -> Any:
    """None for what does not claim to be JSON."""
    first = file.first_lines[0] if file.first_lines else (1, "")
    if first[1].lstrip().startswith(("{", "[")):
        text = file.text if first[0] == 1 else "\n".join(line for _, line in file.lines())
    elif notations.has_brackets(file):
        text = notations.bracketed_text(file)
    else:
        return None
    try:
        return _loads(text)
    except RecursionError:
        raise InputError("its brackets are nested too deeply to hold demand") from None
    except json.JSONDecodeError as error:
        if not _OBJECT.match(text):
            return None
        with contextlib.suppress(json.JSONDecodeError, RecursionError):  # a record on each line
            return [_loads(line) for line in text.split("\n") if line.strip()]
        line = first[0] - 1 + error.lineno
        raise InputError(f"is not valid JSON: line {line}: {error.msg}") from None


def _all(kind: type, values: Any) -> bool:
    return bool(values) and all(isinstance(value, kind) for value in values)


def _are_numbers(values: Any) -> bool:
    """Mostly, so that a damaged one is reported and does not hide the rest."""
    count = sum(isinstance(value, str) and is_number(value) for value in values)
    return 2 * count >= len(values) > 0 and not any(isinstance(v, list | dict) for v in values)


def _pair(key: str) -> list[str] | None:
    """The two ports in a key such as `(0, 1)` or `a->b`."""
    if inside := _PAIR_IN_BRACKETS.fullmatch(key):
        return list(inside.groups())
    parts = (re.split(mark, key.strip()) for mark in ("->|\u2192", ",", r"\s+", "-", "_", ":"))
    return next((two for two in parts if len(two) > 1), None)


def _of_records(records: list[dict[str, Any]]) -> _Cells:
    """A row for each record. One without ports, such as a profiler's marker, is left out."""
    fields = list(dict.fromkeys(field for record in records for field in record))
    ports = {fields[index] for pair in headings.paired_endpoints(fields) for index in pair}
    are_entries = [not ports or any(record.get(p) is not None for p in ports) for record in records]
    entries = itertools.compress(records, are_entries)
    fields = list(dict.fromkeys(field for record in entries for field in record))
    # Each that is left out keeps its line, so that a line's number still finds a record.
    rows = [
        [record.get(field, "") for field in fields] if is_entry else []
        for record, is_entry in zip(records, are_entries, strict=True)
    ]
    others = as_ranges([number for number, row in enumerate(rows, 1) if not row])
    note = f"; records without ports are left out: {others}" if others else ""
    return _Cells([fields, *rows], f"it stood in JSON records{note}")


def _of_list(value: list[Any]) -> _Cells:
    if _all(dict, value):
        return _of_records(value)
    if _all(list, value) and all(_all(list, matrix) for matrix in value):
        rows = [[cell for row in matrix for cell in row] for matrix in value]
        return _Cells(rows, "it stood in brackets")
    return _Cells(value if _all(list, value) else [value], "it stood in brackets")


def _as_cells(value: Any) -> _Cells | None:
    if not isinstance(value, dict):
        return _of_list(value) if isinstance(value, list) else None
    members = list(value.values())
    if _all(list, [value.get("columns"), value.get("data")]) and _all(list, value["data"]):
        labels = value.get("index") or range(len(value["data"]))
        rows = [[label, *row] for label, row in zip(labels, value["data"], strict=False)]
        return _Cells([["", *value["columns"]], *rows], "a JSON object with columns and data")
    if headings.find_endpoints(list(value)) and (_all(list, members) or _all(dict, members)):
        columns = [part if isinstance(part, dict) else dict(enumerate(part)) for part in members]
        places = dict.fromkeys(place for column in columns for place in column)
        rows = [[column.get(place, "") for column in columns] for place in places]
        return _Cells([list(value), *rows], "a JSON object with a member for each column")
    if _all(dict, members) and _are_numbers([cell for row in members for cell in row.values()]):
        rows = [[a, *entry] for a, row in value.items() for entry in (row or {a: 0}).items()]
        meaning = "the outer keys of the JSON object are taken as sources"
        if all(map(is_number, value)) or any(target in value for _, target, _ in rows):
            return _Cells([_HEADER, *rows], meaning)
        ambiguity = "is a JSON object whose outer keys never recur inside, so they may not be ports"
        return _Cells([_HEADER, *rows], meaning, ambiguity)
    pairs = [pair for key in value if (pair := _pair(key)) and len(pair) == 2]
    if len(pairs) == len(value) and _are_numbers(members):
        # Keys such as `num_ports` and `num_flows` split too, but name no port on both sides.
        has_mark = all(re.search(r"[,>\u2192]", key) for key in value)
        if has_mark or {a for a, _ in pairs} & {b for _, b in pairs}:
            rows = [[*pair, amount] for pair, amount in zip(pairs, members, strict=True)]
            return _Cells([_HEADER, *rows], "each key of the JSON object is a pair")
    return None


def _could_be_demand(rows: list[list[Any]]) -> bool:
    """A list under its header, or numbers that are no mere vector and no pairs of coordinates."""
    if len(rows) < 2 or headings.find_endpoints(list(map(str, rows[0]))):
        return len(rows) >= 2
    is_headed = all(rows[0]) and not any(_are_numbers([cell]) for cell in rows[0])
    has_numbers = any(_are_numbers(row[-1:]) for row in rows)
    return len(rows[0]) >= min(len(rows), 3) and has_numbers and not is_headed


def _members(value: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[str, _Cells]]:
    """Those that could be demand, by their keys."""
    if (cells := _as_cells(value)) and (not path or _could_be_demand(cells.rows)):
        yield ".".join(path), cells
        if not cells.ambiguity:
            return
    if isinstance(value, dict) and len(path) < _DEEPEST:
        for key, member in value.items():
            yield from _members(member, (*path, key))


def _chosen(value: Any, key: str | None) -> tuple[str, _Cells | None]:
    found = dict(_members(value))
    if key is not None:
        for part in key.split("."):
            value = value.get(part) if isinstance(value, dict) else None
        return key, found.get(key) or _as_cells(value)
    found = {path: cells for path, cells in found.items() if not cells.ambiguity} or found
    if len(found) > 1:
        cause = f"is a JSON object in which {len(found)} members could be the demand"
        raise Ambiguous(cause, *(f"json:key={path}" for path in found))
    return found.popitem() if found else ("", None)


def from_json(file: InputFile) -> Converted | None:
    """The demand in a JSON file, as plain lines; None for any other file."""
    if (value := _parsed(file)) is None:
        return None
    key, cells = _chosen(value, file.options.get("key"))
    if cells is None:
        raise InputError(
            f"is a JSON object with no demand{f' under the key {key}' * bool(key)}; give a matrix, "
            'records with src and dst, or amounts by pair, as in {"a": {"b": 5}}'
        )
    note = f"it stood under the key {key}; " * bool(key) + cells.meaning
    rows = (["null" if cell is None else cell for cell in row] for row in cells.rows)
    members = value.items() if key else ()
    return Converted.of(rows, file, note)._replace(
        format_name="list" if cells.rows[:1] == [_HEADER] else "",
        ambiguity=cells.ambiguity,
        remarks=tuple((f"the key {k}", f"# {k}: {v}") for k, v in members if isinstance(v, str)),
    )
