"""From result rows to a PNG and a PDF."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qpsjax.errors import InputError
from qpsjax.plots import columns, drains
from qpsjax.plots.capacity import capacity_figure
from qpsjax.plots.capacity_curves import curves_figure
from qpsjax.plots.grid import varying_axis
from qpsjax.plots.page import paper_style
from qpsjax.plots.parameters import along_an_axis
from qpsjax.plots.scaled import scaled_guides, with_scaled_backlog
from qpsjax.plots.sweep import sweep_figure

Rows = Sequence[columns.Row]
# Without dates and version numbers, the same rows give the same bytes.
_METADATA: dict[str, dict[str, None]] = {
    "png": {"Software": None},
    "pdf": {"CreationDate": None, "Creator": None, "Producer": None},
}


def _against(rows: Rows, x: str) -> Rows:
    return along_an_axis(rows, x) if x in columns.parameter_names(rows) else rows


def build_figure(
    rows: Rows,
    *,
    x: str | None = None,
    metric: str = "mean_delay",
    guides: Rows = (),
    axes: Sequence[Axes] = (),
) -> Figure:
    """For the rows of runs, searches or drains. `x` is by default the setting with the most values.

    `guides` are rows of `qpsjax bound`, which speak of means and of no other metric.
    """
    if not rows:
        raise InputError("plot: there are no results to draw")
    with paper_style(axes):
        if any(columns.is_capacity(row) for row in rows):
            columns.check_capacity_rows(rows, x, metric)
            if (x := x or varying_axis(rows, columns.CAPACITY_AXES)) == "scheduler":
                return capacity_figure(rows, axes)
            return curves_figure(_against(rows, x), x, axes)
        if metric == "mean_delay" and drains.drain_settings(rows):
            metric = drains.main_metric(rows)
        if metric == "scaled_backlog" and not drains.drain_settings(rows):
            columns.check_run_rows(rows, x, "mean_delay")
            rows, guides = with_scaled_backlog(rows), scaled_guides(guides)
        elif metric != "mean_delay":
            guides = ()
        columns.check_run_rows(rows, x, metric)
        columns.check_guides(guides)
        x = x or varying_axis(rows)
        return sweep_figure(drains.with_holds_in_labels(_against(rows, x)), x, metric, guides, axes)


def save(figure: Figure, stem: Path) -> list[Path]:
    """Writes `stem`.png and `stem`.pdf, and returns those paths."""
    stem = stem.with_suffix("") if stem.suffix in (".png", ".pdf") else stem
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
