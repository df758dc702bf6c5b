"""Compares qpsjax with every row of tests/reference-delays.csv.

    python -m validation.reference [WORD...]

With words, only the rows whose description holds them all.
"""

import csv
import math
import sys
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import qpsjax
from qpsjax.estimation.intervals import MIN_UNITS, t_quantile
from qpsjax.estimation.rules import STOPPING_ALLOWANCE

_FILE = Path(__file__).parent.parent / "tests" / "reference-delays.csv"
# Their definitions leave ties and details open.
_LOOSELY_DEFINED = {"mwm", "ilqf", "qps-islip", "serena", "qps-serena"}


class Row(NamedTuple):
    scheduler: str
    pattern: str
    ports: int
    load: float
    arrivals: str
    burst: float | None
    mean_delay: float
    std_error: float
    p95_delay: float | None
    p99_delay: float | None
    slots_per_run: int | None
    source: str

    @property
    def settings(self) -> dict[str, Any]:
        return dict(zip(self._fields[:6], self, strict=False))

    def __str__(self) -> str:
        return " ".join(str(value) for value in (*self[:6], self.source) if value is not None)


def _parsed(name: str, text: str) -> Any:
    if name in ("scheduler", "pattern", "arrivals", "source"):
        return text
    return (int if name in ("ports", "slots_per_run") else float)(text) if text else None


def rows(*words: str) -> list[Row]:
    """The rows of the file, and the plain QPS rows again for the Gumbel sampler."""
    with _FILE.open() as file:
        found = [Row(*(_parsed(k, line[k]) for k in Row._fields)) for line in csv.DictReader(file)]
    found += [
        row._replace(scheduler=f"{row.scheduler}:sampler=gumbel")
        for row in found
        if row.scheduler in ("qps-1", "qps-3") and row.arrivals == "bernoulli"
    ]
    return [row for row in found if set(words) <= set(str(row).split())]


def measure(row: Row) -> qpsjax.Result:
    return qpsjax.estimate(**row.settings, tails=row.scheduler == "islip" and bool(row.p95_delay))


def measure_from_empty(row: Row) -> qpsjax.Result:
    """As the authors' simulators do: with no warm-up, which reads low on a slow row."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return qpsjax.estimate(
            **row.settings, slots=row.slots_per_run, warmup=0, replicas=MIN_UNITS
        )


def disagreements(row: Row, result: qpsjax.Result) -> list[str]:
    """The mean must be within 1% (or 6%) plus three joint standard errors."""
    if result.mean_delay is None or result.ci_high is None:
        return [f"no interval ({result.status})"]
    units = max(result.replicas, MIN_UNITS)
    allowance = 1 if result.status == "fixed" else STOPPING_ALLOWANCE
    errors_per_half_width = allowance * t_quantile(result.confidence, units)
    std_error = (result.ci_high - result.mean_delay) / errors_per_half_width
    share = 0.06 if row.scheduler in _LOOSELY_DEFINED else 0.01
    allowed = share * row.mean_delay + 3 * math.hypot(std_error, row.std_error)
    found = ["mean_delay"] if abs(result.mean_delay - row.mean_delay) > allowed else []
    for name in ("p95_delay", "p99_delay"):
        if (
            getattr(result, name) is not None
            and abs(getattr(result, name) - getattr(row, name)) > 1
        ):
            found.append(name)
    return found


def _agrees(label: str, row: Row, result: qpsjax.Result) -> bool:
    wrong, delay = disagreements(row, result), result.mean_delay or math.nan
    line = f"{label:84} {row.mean_delay:9.4f} {delay:9.4f} {delay / row.mean_delay - 1:+7.2%}"
    if result.p95_delay is not None:
        line += f"  P95 {row.p95_delay:g}/{result.p95_delay}"
        line += f"  P99 {row.p99_delay:g}/{result.p99_delay}"
    print(line, *(f"DISAGREES: {name}" for name in wrong), flush=True)
    return not wrong


def main(words: list[str]) -> int:
    chosen, steady, from_empty = rows(*words), 0, 0
    for row in chosen:
        result = measure(row)
        if _agrees(str(row), row, result):
            steady += 1
        elif row.source.startswith("switch-simulator") and disagreements(row, result) == [
            "mean_delay"
        ]:
            from_empty += _agrees(
                "  again, with no warm-up, as its source", row, measure_from_empty(row)
            )
    print(f"Of {len(chosen)} rows, {steady} agree in steady state and {from_empty} only from empty")
    return 0 if 0 < len(chosen) == steady + from_empty else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
