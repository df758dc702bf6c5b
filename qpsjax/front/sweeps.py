"""Runs the points of a sweep, and turns what is stored of them into rows."""

import dataclasses
import time
from typing import Any

from qpsjax.estimation import intervals
from qpsjax.front import points as checks
from qpsjax.front import tables
from qpsjax.front.planning import IDENTITY, SweepSettings
from qpsjax.front.points import Point
from qpsjax.front.results import Result, as_rows
from qpsjax.front.runner import Observer, Runner, sizes_for
from qpsjax.front.storage.store import Store, key_of, open_store


def _result(store: Store, record: dict[str, Any], baseline: str | None) -> Result:
    result = Result(**record["figures"], baseline=baseline)
    identity = {name: record["figures"][name] for name in (*IDENTITY, "load", "seed")}
    other = store.points.get(key_of(identity | {"scheduler": baseline}))
    if other is None or result.mean_delay is None or "mean_delay" not in other["figures"]:
        return result
    value, low, high = intervals.difference(
        result.mean_delay - other["figures"]["mean_delay"],
        record["error_shares"],
        other["error_shares"],
        result.confidence,
    )
    return dataclasses.replace(
        result, delay_difference=value, difference_low=low, difference_high=high
    )


def _binding_settings(settings: SweepSettings, point: Point) -> dict[str, Any]:
    """What all results in one directory share. The time budget may change, to let points go on."""
    rule = dataclasses.asdict(point.rule)
    if isinstance(settings.min_slots, str) and "n" in settings.min_slots.lower():
        rule["min_slots"] = f"{rule['min_slots'] // point.switch.ports**2}N^2"
    names = ("slots", "warmup", "confidence", "rtol", "atol", "min_slots")
    shared = {
        "command": "run",
        "seed": point.seed,
        "replicas": point.replicas,
        "tails": point.tails,
    }
    return shared | {name: rule.get(name) for name in names}


def run_sweep(
    settings: SweepSettings, points: list[Point], baseline: str | None, observer: Observer
) -> list[Result]:
    checkpoint_seconds = settings.checked_checkpoint_seconds()
    hardware = checks.checked_hardware(settings.platform, settings.devices)
    sizes = sizes_for(points, hardware)
    digests = {} if settings.out is None else checks.input_digests(points)
    with open_store(settings.out, _binding_settings(settings, points[0]), digests) as store:
        runner = Runner(hardware, store, observer, checkpoint_seconds)
        runner.verify_checkpoints(points)
        observer.started(hardware, store, len(points))
        next_write = 0.0

        def write_csv() -> None:
            """All that the directory holds: earlier sweeps' rows too."""
            nonlocal next_write
            if store.directory is None or not store.points:
                return
            began, places = time.monotonic(), {point.key: at for at, point in enumerate(points)}
            keys = sorted(store.points, key=lambda k: (places.get(k, -1), store.points[k]["order"]))
            results = [_result(store, store.points[key], baseline) for key in keys]
            store.write("results.csv", tables.formatted(as_rows(results, settings.tails), "csv"))
            # A sweep of very many quick points must not spend its time rewriting this file.
            next_write = began + 10 * (time.monotonic() - began)

        def on_finish() -> None:
            observer.finished()
            if len(store.points) < 1000 or time.monotonic() >= next_write:
                write_csv()

        try:
            runner.run(points, sizes, on_finish)
        finally:
            write_csv()
        return [_result(store, store.points[point.key], baseline) for point in points]
