"""The figures of each VOQ: as arrays, as what a point stores, and as rows of flows.csv."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

# With fewer packets, a flow's mean delay is mostly noise.
ENOUGH_PACKETS = 100

Stored = dict[str, Any]


@dataclasses.dataclass(frozen=True, eq=False)
class Flows:
    """(N, N) arrays by input and output, with NaN where there is no value."""

    names: tuple[str, ...]  # of the ports
    has_traffic: np.ndarray
    packets: np.ndarray  # delivered, in all replicas
    mean_delay: np.ndarray
    throughput: np.ndarray  # packets per slot
    loss_rate: np.ndarray
    too_few: np.ndarray  # whether it has traffic, but too few packets to be ranked


def to_store(sums: np.ndarray, pattern: np.ndarray, names: tuple[str, ...] | None) -> Stored:
    """From (3, N, N) area, departures and losses."""
    cells = np.flatnonzero((pattern > 0) | sums.any(axis=0))
    area, packets, lost = sums.reshape(3, -1)[:, cells].tolist()
    labels = list(names or map(str, range(len(pattern))))
    return {
        "names": labels,
        "cells": cells.tolist(),
        "area": area,
        "packets": packets,
        "lost": lost,
    }


def _matrix(stored: Stored, values: Any) -> np.ndarray:
    ports = len(stored["names"])
    matrix = np.zeros(ports * ports, np.int64)
    matrix[stored["cells"]] = values
    return matrix.reshape(ports, ports)


def from_store(stored: Stored, figures: dict[str, Any]) -> Flows:
    """The flows of a stored point."""
    area, packets, lost = (_matrix(stored, stored[name]) for name in ("area", "packets", "lost"))
    has_traffic, has_delay = _matrix(stored, 1) > 0, figures["status"] != "unstable"
    return Flows(
        names=tuple(stored["names"]),
        has_traffic=has_traffic,
        packets=packets,
        mean_delay=area / np.where((packets > 0) & has_delay, packets, np.nan),
        throughput=packets / (figures["measured_slots"] * figures["replicas"]),
        loss_rate=lost / np.where(packets + lost > 0, packets + lost, np.nan),
        too_few=has_traffic & (packets < ENOUGH_PACKETS),
    )


def _scores(flows: Flows, area: np.ndarray, figures: dict[str, Any]) -> np.ndarray | None:
    """An unstable switch has no delays, and nor has a starved flow, so there it is the backlog."""
    if figures["status"] == "unstable":
        return area
    starved = area * ((flows.packets == 0) & (2 * area >= figures["measured_slots"]))
    if starved.any():
        return starved
    if not (flows.has_traffic & ~flows.too_few).any():
        return None
    # A flow with too few packets to show its delay has at least this much.
    return np.where(flows.has_traffic, area / np.maximum(flows.packets, ENOUGH_PACKETS), -1)


def result_fields(stored: Stored, figures: dict[str, Any]) -> dict[str, Any]:
    """The flows, and the worst of them if there is one."""
    flows = from_store(stored, figures)
    if (scores := _scores(flows, _matrix(stored, stored["area"]), figures)) is None:
        return {"flows": flows}
    source, target = divmod(int(scores.argmax()), len(scores))
    delay = float(flows.mean_delay[source, target])
    return {
        "flows": flows,
        "worst_flow": f"{source}>{target}",
        "worst_flow_delay": None if math.isnan(delay) else delay,
    }


def as_rows(point: dict[str, Any], flows: Flows) -> Iterator[dict[str, Any]]:
    """One for each VOQ that has traffic, after the `point`'s own columns."""
    columns = ("packets", "mean_delay", "throughput", "loss_rate", "too_few")
    values = (getattr(flows, name)[flows.has_traffic].tolist() for name in columns)
    for (i, j), *figures in zip(np.argwhere(flows.has_traffic).tolist(), *values, strict=True):
        ports = {
            "input": i,
            "output": j,
            "input_name": flows.names[i],
            "output_name": flows.names[j],
        }
        plain = [None if math.isnan(value) else value + 0 for value in figures]  # True as 1
        yield point | ports | dict(zip(columns, plain, strict=True))


def from_rows(rows: list[dict[str, Any]]) -> Flows:
    """The reverse of `as_rows`. A port without traffic goes by its number."""
    ports = rows[0]["ports"]
    cells = tuple([row[end] for row in rows] for end in ("input", "output"))
    names = {row[end]: row[f"{end}_name"] for row in rows for end in ("input", "output")}

    def matrix(name: str, blank: Any) -> np.ndarray:
        values = np.full((ports, ports), blank)
        values[cells] = [blank if row[name] is None else row[name] for row in rows]
        return values

    return Flows(
        names=tuple(names.get(port, str(port)) for port in range(ports)),
        has_traffic=matrix("ports", False),
        packets=matrix("packets", 0),
        mean_delay=matrix("mean_delay", np.nan),
        throughput=matrix("throughput", 0.0),
        loss_rate=matrix("loss_rate", np.nan),
        too_few=matrix("too_few", False),
    )
