"""From result rows to a PNG and a PDF."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from qpsjax.errors import InputError
from qpsjax.front.plots.capacity import capacity_figure
from qpsjax.front.plots.columns import (
    Row,
    check_capacity_rows,
    check_guides,
    check_run_rows,
    is_capacity,
)
from qpsjax.front.plots.grid import varying_axis
from qpsjax.front.plots.page import paper_style
from qpsjax.front.plots.sweep import sweep_figure

# Without dates and version numbers, the same rows give the same bytes.
_METADATA: dict[str, dict[str, None]] = {
    "png": {"Software": None},
    "pdf": {"CreationDate": None, "Creator": None, "Producer": None},
}


def draw(
    rows: list[dict[str, Any]],
    stem: Path,
    *,
    x: str | None = None,
    metric: str = "mean_delay",
    guides: Sequence[dict[str, Any]] = (),
) -> list[Path]:
    """Draws run rows or capacity rows to `stem`.png and `stem`.pdf, and returns those paths.

    `x` is load, burst, ports or scheduler; by default, the one with the most values. `guides` hold
    a `delay_bound` and a `delay_floor`. These limit the mean, so other metrics leave them out.
    """
    return save(build_figure(rows, x=x, metric=metric, guides=guides), stem)


def build_figure(
    rows: Sequence[Row],
    *,
    x: str | None = None,
    metric: str = "mean_delay",
    guides: Sequence[Row] = (),
) -> Figure:
    if not rows:
        raise InputError("plot: there are no results to draw")
    with paper_style():
        if any(is_capacity(row) for row in rows):
            check_capacity_rows(rows, x, metric)
            return capacity_figure(rows)
        check_run_rows(rows, x, metric)
        check_guides(guides)
        return sweep_figure(rows, x or varying_axis(rows), metric, guides)


def save(figure: Figure, stem: Path) -> list[Path]:
    paths = []
    for extension, metadata in _METADATA.items():
        path = Path(f"{stem}.{extension}")  # with_suffix would cut "load_0.75" short
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with paper_style():
                figure.savefig(path, metadata=metadata)
        except OSError as error:
            raise InputError(f"plot: cannot write {path}: {error.strerror or error}") from None
        paths.append(path)
    return paths
