"""Runs the points of a sweep, and turns what is stored of them into rows."""

from qpsjax.estimation import differences
from qpsjax.estimation.messages import MEANS
from qpsjax.results import flows
from qpsjax.results.messages import Messages, SizeClass
from qpsjax.results.rows import POINT_COLUMNS, Result
from qpsjax.storage.store import Points, Store, in_order, key_of
from qpsjax.sweeps.observers import Observer, Progress
from qpsjax.sweeps.planning import Plan
from qpsjax.sweeps.session import session

# For each mean, its difference's columns.
_DIFFERENCES = {"delay": ("delay_difference", "difference_low", "difference_high")} | {
    name: (f"{name}_difference", f"{name}_difference_low", f"{name}_difference_high")
    for name in MEANS
}


def result_of(points: Points, key: str, baseline: str | None) -> Result:
    record = points[key]
    figures = record["figures"] | {"baseline": baseline}
    identity = {name: figures[name] for name in (*POINT_COLUMNS, "seed") if name in figures}
    if "flows" in record:
        figures |= flows.result_fields(record["flows"], figures)
    if "by_size" in record:
        figures["by_size"] = tuple(SizeClass(**one) for one in record["by_size"])
    if "arrays" in record:
        figures["messages"] = Messages(**record["arrays"])
    other = points.get(key_of(identity | {"scheduler": baseline})) if baseline else None
    for name, columns in _DIFFERENCES.items():
        if other and f"mean_{name}" in figures.keys() & other["figures"].keys():
            figures |= zip(columns, differences.difference(record, other, name), strict=True)
    return Result(**figures)


def run_sweep(plan: Plan, observer: Observer | None = None) -> list[Result]:
    observer = observer or Progress(plan.settings.progress or False)
    places = {point.key: place for place, point in enumerate(plan.points)}

    def stored_rows(store: Store) -> list[Result]:
        """All that the directory holds: earlier sweeps' rows first."""
        keys = sorted(in_order(store.points), key=lambda key: places.get(key, -1))
        return [result_of(store.points, key, plan.baseline) for key in keys]

    with session(plan, observer, stored_rows) as runner:
        runner.run(plan.points, observer.finished)
        return [result_of(runner.store.points, key, plan.baseline) for key in places]
