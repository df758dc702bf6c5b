"""The figures of a finished run."""

import functools
from typing import Any

from qpsjax.estimation import differences, intervals, losses, messages, regression
from qpsjax.estimation.cycles import dark_share
from qpsjax.estimation.history import Blocks, column, slots_in, throughput
from qpsjax.estimation.replay import Replay
from qpsjax.estimation.rules import Rule, Verdict
from qpsjax.model.traffic import Traffic

AnyRule = Rule | Replay

_QUANTILES = {"p50": 0.5, "p95": 0.95, "p99": 0.99}


def _tail_figures(measured: Blocks, rule: AnyRule, settled: bool) -> dict[str, Any]:
    packets = column(measured, "departures").sum()
    figures: dict[str, Any] = {
        "max_delay": int(column(measured, "max_delay").max()),
        "packet_mean_delay": float(column(measured, "delay_sum").sum() / packets),
    }
    batches = rule.batches(len(measured[0].area))
    quantiles = intervals.delay_quantiles(
        measured, tuple(_QUANTILES.values()), rule.confidence, batches
    )
    for name, quantile in zip(_QUANTILES, quantiles, strict=True):
        figures[f"{name}_delay"] = quantile.value
        if settled:
            figures[f"{name}_low"], figures[f"{name}_high"] = quantile.low, quantile.high
    return figures


def _uncontrolled_figures(
    measured: Blocks, verdict: Verdict, rule: AnyRule, traffic: Traffic
) -> dict[str, Any]:
    figures: dict[str, Any] = {}
    if measured[0].dark is not None:
        figures["dark_share"] = dark_share(measured)
    if measured[0].flows is not None:
        figures["flow_sums"] = sum(block.flows for block in measured if block.flows is not None)
    if measured[0].lost is not None:
        batches = rule.batches(len(measured[0].area))
        if loss := losses.loss_rate(measured, traffic, rule.confidence, batches):
            names = ("loss_rate", "loss_low", "loss_high") if verdict.settled else ("loss_rate",)
            figures |= zip(names, loss, strict=False)
    return figures


def summarize(blocks: Blocks, verdict: Verdict, rule: AnyRule, traffic: Traffic) -> dict[str, Any]:
    """Result columns by name, without those that have no value.

    `errors` is no column, but what paired comparisons need. Nor are `flow_sums` and `by_size`.
    """
    measured = blocks[verdict.warmup_blocks :]
    if verdict.controlled:  # every figure comes from the same corrected sums, so they all agree
        measured = regression.controlled(
            blocks, verdict.warmup_blocks, blocks[0].histogram is not None
        )
    figures: dict[str, Any] = {
        "status": verdict.status,
        "note": verdict.note,
        "estimator": "controlled" if verdict.controlled else "plain",
        "warmup_slots": slots_in(blocks[: verdict.warmup_blocks]),
        "measured_slots": slots_in(measured),
    }
    if not measured or (traffic.trace and not verdict.settled):
        return figures
    figures["throughput"] = throughput(measured, traffic.ports)
    figures |= _uncontrolled_figures(blocks[verdict.warmup_blocks :], verdict, rule, traffic)
    if verdict.status == "unstable":
        return figures
    areas = column(measured, "area").sum(axis=0)
    figures["mean_backlog"] = float(areas.mean()) / slots_in(measured)
    delay = rule.mean_delay(measured, verdict)
    if delay is None:
        return figures
    figures["mean_delay"] = delay.value
    if verdict.settled:
        figures["ci_low"], figures["ci_high"] = delay.low, delay.high
    if verdict.settled and not traffic.trace:
        errors = functools.partial(
            differences.errors_to_store,
            first_slot=figures["warmup_slots"],
            by_replica=rule.batches(len(areas)) == 1,
        )
        figures["errors"] = errors(measured)
        for name in messages.MEANS if traffic.sizes else ():
            figures["errors"][name] = errors(messages.as_ratio(measured, name))
    if traffic.sizes:
        mean = functools.partial(rule.mean_delay, verdict=verdict)
        figures |= messages.figures(measured, mean, verdict.settled)
        figures["by_size"] = messages.by_size(
            blocks[verdict.warmup_blocks :], mean, verdict.settled, traffic.sizes
        )
    if measured[0].histogram is not None:
        figures |= _tail_figures(measured, rule, verdict.settled)
    return figures
