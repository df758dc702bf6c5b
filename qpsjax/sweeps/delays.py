"""Runs the points of a sweep, and turns what is stored of them into rows."""

import logging
from typing import Any

from qpsjax.estimation import differences
from qpsjax.metrics import METRICS, measures_among, table_for
from qpsjax.results import flows
from qpsjax.results.columns import is_drain, make_row, point_columns
from qpsjax.results.drains import Drain
from qpsjax.results.messages import Messages, SizeClass
from qpsjax.results.parameters import as_stored
from qpsjax.results.rows import Result
from qpsjax.storage.store import Points, Store, in_order, key_of
from qpsjax.sweeps import refining
from qpsjax.sweeps.observers import Observer, Progress
from qpsjax.sweeps.planning import Plan
from qpsjax.sweeps.session import session

LOG = logging.getLogger("qpsjax.out")


def _differences(
    kind: Any, record: differences.Record, other: differences.Record | None
) -> dict[str, Any]:
    """The columns of a point's differences from its baseline's, if that has been run."""
    figures = record["figures"]
    found: dict[str, Any] = {}
    for name, metric in table_for(measures_among(figures)).items():
        if not metric.difference or (name in METRICS and not hasattr(kind, metric.difference[0])):
            continue
        if other and figures.get(name) is not None and other["figures"].get(name) is not None:
            found |= zip(
                metric.difference, differences.difference(record, other, metric), strict=True
            )
        elif name not in METRICS:
            found |= dict.fromkeys(metric.difference)
    return found


def _baseline_of(
    points: Points, figures: dict[str, Any], baseline: str
) -> differences.Record | None:
    """The baseline's point with the same settings. A planner's has no hold rule."""
    names = (*point_columns([figures]), "seed")
    same = {name: figures[name] for name in names if name in figures} | {"scheduler": baseline}
    unheld = points.get(key_of({name: same[name] for name in same if name != "hold"}), {})
    return unheld if unheld.get("is_planner") else points.get(key_of(same))


def result_of(points: Points, key: str, baseline: str | None) -> Any:
    """The row of one stored point."""
    record = points[key]
    figures = record["figures"] | {"baseline": baseline}
    kind = Drain if is_drain(figures) else Result
    if "flows" in record:
        figures |= flows.result_fields(record["flows"], figures)
    if "by_size" in record:
        figures["by_size"] = tuple(SizeClass(**row) for row in record["by_size"])
    if "arrays" in record:
        figures["messages"] = Messages(**record["arrays"])
    if baseline:
        figures |= _differences(kind, record, _baseline_of(points, figures, baseline))
    return make_row(kind, figures | as_stored(record, figures) | refining.status_of(record))


def run_sweep(plan: Plan, observer: Observer | None = None) -> list[Any]:
    """The rows of a plan, which is run as far as its directory does not hold it."""
    observer = observer or Progress(plan.settings.progress or False)
    places = {point.key: place for place, point in enumerate(plan.points)}

    def stored_rows(store: Store) -> list[Result]:
        """All that the directory holds: earlier sweeps' rows first."""
        keys = sorted(in_order(store.points), key=lambda key: places.get(key, -1))
        return [result_of(store.points, key, plan.baseline) for key in keys]

    with session(plan, observer, stored_rows) as runner:
        stored = [point for point in plan.points if point.key in runner.store.points]
        if short := sum(not runner.is_done(point) for point in stored):
            LOG.info("refining %d of %d stored points", short, len(stored))
        runner.run(plan.points, observer.finished)
        return [result_of(runner.store.points, key, plan.baseline) for key in places]
