"""(1 - load) x backlog, which tends to a constant in heavy traffic. No column holds it."""

from collections.abc import Sequence
from typing import Any

from qpsjax.plots.columns import Row, finite


def _row(row: Row) -> dict[str, Any]:
    backlog, delay = finite(row, "mean_backlog"), finite(row, "mean_delay")
    if backlog is None or not delay:
        return dict(row)
    per_slot_of_delay = (1 - row["load"]) * backlog / delay
    names = {"scaled_backlog": "mean_delay", "scaled_low": "ci_low", "scaled_high": "ci_high"}
    return {**row} | {
        new: value * per_slot_of_delay
        for new, old in names.items()
        if (value := finite(row, old)) is not None
    }


def with_scaled_backlog(rows: Sequence[Row]) -> list[Row]:
    """The rows with the columns of the scaled backlog."""
    return list(map(_row, rows))


def scaled_guides(guides: Sequence[Row]) -> list[Row]:
    """The heavy-traffic limit alone. Where it applies, every port carries the load."""
    return [
        {name: value for name, value in guide.items() if not name.startswith("delay_")}
        | {"heavy_traffic_delay": delay * guide["ports"] * guide["load"] * (1 - guide["load"])}
        for guide in guides
        if (delay := finite(guide, "heavy_traffic_delay"))
    ]
