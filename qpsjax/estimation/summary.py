"""The figures of a finished run."""

from qpsjax.engine.totals import slots_in
from qpsjax.estimation import diagnostics, differences
from qpsjax.estimation.intervals import Interval
from qpsjax.estimation.quantity import Figures, Sample
from qpsjax.metrics import Metric


def columns_of(metric: Metric, estimate: Interval | None, settled: bool = True) -> Figures:
    """An estimate as a metric's columns. A run that has not settled gets no interval."""
    if estimate is None:
        return {}
    has_ends = settled and estimate.high is not None
    return dict(zip(metric.columns, estimate if has_ends else estimate[:1], strict=False))


def summarize(sample: Sample) -> Figures:
    """A row's columns by name, without those that have no value; and `details`, to store too."""
    verdict, trace = sample.verdict, sample.traffic.trace
    figures: Figures = dict.fromkeys(name for q in sample.rule.quantities for name in q.columns)
    figures |= {
        "status": verdict.status,
        "estimator": "controlled" if verdict.controlled else "plain",
        "warmup_slots": slots_in(sample.warmup),
        "measured_slots": round(sample.slots),
    }
    notes = [verdict.note]
    details: Figures = {}
    has_figures = sample.plain and (verdict.settled or not trace)
    for quantity in sample.rule.quantities if has_figures else ():
        figures |= quantity.figures(sample)
        notes.append(figures.pop("note", ""))
        details |= figures.pop("details", {})
        for metric in quantity.metrics if verdict.status != "unstable" else ():
            estimate = quantity.interval(metric, sample)
            figures |= columns_of(metric, estimate, verdict.settled)
            if estimate and metric.difference and verdict.settled and not trace:
                details |= differences.errors_to_store(metric, estimate, sample)
    return figures | {
        "note": diagnostics.joined(*notes),
        "details": details,
    }
