"""`qpsjax traffic`: what was understood of a file, and its first lines as they were read."""

from collections.abc import Sequence

import numpy as np

from qpsjax.cli.definitions import Converting
from qpsjax.errors import InputError
from qpsjax.readers.demand import TIMES_NOTE, Demand, Records
from qpsjax.readers.matrix import read_demand
from qpsjax.readers.text.input_file import Request
from qpsjax.settings.declared import TrafficSettings
from qpsjax.settings.traces import TraceFile, check_packet_bytes

_SHOWN_LINES, _SHOWN_PORTS = 5, 8


def _aligned(rows: Sequence[Sequence[object]]) -> list[str]:
    cells = [[" ".join(str(cell).split()) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]


def _first_rows(demand: Demand) -> list[str]:
    names = demand.port_names[:_SHOWN_PORTS]
    corner = demand.matrix[:_SHOWN_LINES, :_SHOWN_PORTS]
    rows = [[name, *(f"{v:.6g}" for v in row)] for name, row in zip(names, corner, strict=False)]
    return _aligned([["from\\to", *names], *rows])


def _first_entries(demand: Demand, records: Records, replayed: TraceFile | None) -> list[str]:
    shown, names = slice(_SHOWN_LINES), np.array(demand.port_names)
    unit = f" {records.unit.name}" if records.unit else ""
    columns: dict[str, Sequence[object] | np.ndarray] = {
        "line": records.lines[shown],
        "source": names[records.ends[0, shown]],
        "destination": names[records.ends[1, shown]],
        "amount": [f"{amount:.12g}{unit}" for amount in records.amounts[shown]],
    }
    if times := records.times:
        columns["time"] = list(map(times.as_text, times.ticks[shown]))
    if replayed:
        columns |= {"packets": replayed.sizes[shown], "slot": replayed.starts(None)[shown]}
    return _aligned([list(columns), *zip(*columns.values(), strict=True)])


def describe_traffic(path: str, settings: Converting) -> tuple[Demand, list[str]]:
    """The file's demand, and the lines to print. Times are shown if a replay could read them."""
    request = Request(True, bool(settings.packet_bytes), bool(settings.line_rate))
    is_replay = request.has_packet_bytes or request.has_line_rate
    shown = demand = read_demand(
        path, settings.pattern_format, request._replace(is_trace=is_replay)
    )
    remarks, replayed = [], None
    if is_replay and demand.records:
        replay: TrafficSettings = TrafficSettings.among(vars(settings))
        replayed = TraceFile(path, demand.records, replay)
        check_packet_bytes(replay, [replayed])
        remarks += [f"Note: {replayed.why_not_slots}"] if replayed.why_not_slots else []
    elif demand.records:
        try:
            shown = read_demand(path, settings.pattern_format, request)
        except InputError as error:
            cause = str(error).removeprefix(f"{path}: ")
            if TIMES_NOTE in demand.notes:
                remarks.append(f"A replay would be refused: {cause}")
    table = _first_entries(shown, shown.records, replayed) if shown.records else _first_rows(shown)
    left_out = [f"Columns left out: {', '.join(shown.left_out)}"] * bool(shown.left_out)
    return demand, [f"{path}: {demand.summary}", *table, *left_out, *remarks]
