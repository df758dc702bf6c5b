"""Compares qpsjax with every row of tests/reference-delays.csv.

    python -m validation.reference [WORD...]

With words, only the rows whose description holds them all.
"""

import csv
import math
import sys
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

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
    source: str

    @property
    def settings(self) -> dict[str, Any]:
        return dict(zip(self._fields[:6], self, strict=False))

    def __str__(self) -> str:
        return " ".join(str(value) for value in (*self[:6], self.source) if value is not None)


def _parsed(name: str, text: str) -> Any:
    if name in ("scheduler", "pattern", "arrivals", "source"):
        return text
    return (int if name == "ports" else float)(text) if text else None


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


def measure_on_coarse_pattern(row: Row) -> qpsjax.Result:
    """On what switch-simulator-cpp really offers as `quasi_diagonal`.

    It picks the output from one of only N equally likely values, so the half of the load that is
    off the diagonal reaches N/2 outputs rather than N - 1.
    """
    ports = row.ports
    offsets = np.arange(ports // 2) * 2 * (ports - 1) // ports + 1
    weights = np.bincount(offsets, minlength=ports)
    weights[0] = ports // 2
    settings = row.settings
    settings["pattern"] = np.array([np.roll(weights, shift) for shift in range(ports)])
    return qpsjax.estimate(**settings)


def disagreements(row: Row, result: qpsjax.Result) -> list[str]:
    """The mean must be within 1% (or 6%) plus three joint standard errors."""
    if result.mean_delay is None or result.ci_high is None:
        return [f"no interval ({result.status})"]
    units = max(result.replicas, MIN_UNITS)
    errors_per_half_width = STOPPING_ALLOWANCE * t_quantile(result.confidence, units)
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
    chosen, direct, coarse = rows(*words), 0, 0
    for row in chosen:
        if _agrees(str(row), row, measure(row)):
            direct += 1
        elif (row.source, row.pattern) == ("switch-simulator-cpp", "quasi_diagonal"):
            coarse += _agrees("  on its source's own matrix", row, measure_on_coarse_pattern(row))
    print(f"Of {len(chosen)} rows, {direct} agree, and {coarse} only on their source's own matrix")
    return 0 if 0 < len(chosen) == direct + coarse else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
