"""What figures and tables must know of drains, whose rows differ from those of runs."""

from collections.abc import Mapping, Sequence
from typing import Any

from qpsjax.metrics import RATIO, SHARE
from qpsjax.model.holding import NO_RULE
from qpsjax.plots.labels import OWN_LABEL
from qpsjax.results.columns import is_drain

Rows = Sequence[Mapping[str, Any]]


def drain_settings(rows: Rows) -> tuple[str, ...]:
    """The settings that only drains have, if these are drains. In a run they may be parameters."""
    return ("packets", "window") if rows and is_drain(rows[0]) else ()


def main_metric(rows: Rows) -> str:
    """The metric to show of drains if none is named."""
    return SHARE.name if any(row.get("window") for row in rows) else RATIO.name


def with_holds_in_labels(rows: Rows) -> Rows:
    """If each scheduler has one hold rule, the rows with that as an option of the scheduler.

    A planner takes no rule, and would otherwise never share a panel with those that need one.
    """
    pairs = {(row["scheduler"], row.get("hold") or NO_RULE) for row in rows}
    if not drain_settings(rows) or len(pairs) > len(holds := dict(pairs)):
        return rows
    if len(set(holds.values())) == 1:
        return rows
    labels = {name: name if hold == NO_RULE else f"{name}:{hold}" for name, hold in holds.items()}
    if len(set(labels.values())) < len(labels):
        return rows
    return [
        {OWN_LABEL: row["scheduler"], **row, "scheduler": labels[row["scheduler"]], "hold": None}
        for row in rows
    ]
