"""The figures of a finished run."""

from typing import Any

from qpsjax.estimation import intervals
from qpsjax.estimation.history import Blocks, column, slots_in, throughput
from qpsjax.estimation.rules import Rule, Sequential, Verdict

_QUANTILES = {"p50": 0.5, "p95": 0.95, "p99": 0.99}


def _tail_figures(measured: Blocks, rule: Rule, settled: bool) -> dict[str, Any]:
    packets = column(measured, "departures").sum()
    figures: dict[str, Any] = {
        "max_delay": int(column(measured, "max_delay").max()),
        "packet_mean_delay": float(column(measured, "delay_sum").sum() / packets),
    }
    quantiles = intervals.delay_quantiles(
        measured, tuple(_QUANTILES.values()), rule.confidence, isinstance(rule, Sequential)
    )
    for name, quantile in zip(_QUANTILES, quantiles, strict=True):
        figures[f"{name}_delay"] = quantile.value
        if settled:
            figures[f"{name}_low"], figures[f"{name}_high"] = quantile.low, quantile.high
    return figures


def summarize(blocks: Blocks, verdict: Verdict, rule: Rule, ports: int) -> dict[str, Any]:
    """Result columns by name, without those that have no value.

    `error_shares`, each replica's part in the mean delay's error, is for paired comparisons.
    """
    measured = blocks[verdict.warmup_blocks :]
    figures: dict[str, Any] = {
        "status": verdict.status,
        "note": verdict.note,
        "warmup_slots": slots_in(blocks[: verdict.warmup_blocks]),
        "measured_slots": slots_in(measured),
    }
    if not measured:
        return figures
    figures["throughput"] = throughput(measured, ports)
    if verdict.status == "unstable":
        return figures
    areas = column(measured, "area").sum(axis=0)
    figures["mean_backlog"] = float(areas.mean()) / slots_in(measured)
    delay = rule.mean_delay(measured)
    if delay is None:
        return figures
    figures["mean_delay"] = delay.value
    if verdict.settled:
        figures["ci_low"], figures["ci_high"] = delay.low, delay.high
        figures["error_shares"] = intervals.error_shares(measured, 1)[0].tolist()
    if measured[0].histogram is not None:
        figures |= _tail_figures(measured, rule, verdict.settled)
    return figures
