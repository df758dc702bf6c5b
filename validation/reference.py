"""Compares qpsjax with every row of the reference files in tests/, but that of drains.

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
from qpsjax.estimation.sequential import Sequential

_TESTS = Path(__file__).parent.parent / "tests"
_FILES = sorted(set(_TESTS.glob("reference-*.csv")) - {_TESTS / "reference-drain.csv"})
# Their definitions leave ties and details open.
_LOOSELY_DEFINED = {"mwm", "ilqf", "qps-islip", "serena", "qps-serena", "ocf", "lpf"}
_MEANS = {
    "mean_delay": ("ci_high", "std_error"),
    "mean_completion": ("completion_high", "completion_std_error"),
    "mean_slowdown": ("slowdown_high", "slowdown_std_error"),
}
_SETTINGS = 11  # a row's first fields


class Row(NamedTuple):
    """Another simulator's result, and its settings."""

    scheduler: str
    pattern: str
    ports: int
    load: float
    arrivals: str
    burst: float | None
    speedup: float | None
    buffer: int | None
    reconfiguration: int | None
    hold: str | None
    sizes: str | None
    mean_delay: float
    std_error: float
    p95_delay: float | None
    p99_delay: float | None
    loss_rate: float | None
    loss_std_error: float | None
    mean_completion: float | None
    completion_std_error: float | None
    mean_slowdown: float | None
    slowdown_std_error: float | None
    source: str

    @property
    def settings(self) -> dict[str, Any]:
        given: dict[str, Any] = dict(zip(self._fields[:_SETTINGS], self, strict=False))
        if self.source == "switch-simulator-cpp" and self.pattern != "uniform":
            given["pattern"] = coarse_pattern(self.pattern, self.ports)
        if self.sizes:
            path = _TESTS / "inputs" / self.sizes
            given |= {"arrivals": "messages", "sizes": path if path.exists() else self.sizes}
        return given

    def __str__(self) -> str:
        return " ".join(
            str(value) for value in (*self[:_SETTINGS], self.source) if value is not None
        )


def coarse_pattern(name: str, ports: int) -> np.ndarray:
    """What switch-simulator-cpp offers under this name: it draws one of N equally likely cases."""
    cases = np.arange(ports)
    if name == "quasi_diagonal":
        offsets = np.where(cases < ports // 2, cases * 2 * (ports - 1) // ports + 1, 0)
    elif name == "log_diagonal":
        offsets = np.minimum(-np.ceil(np.log2(1 - cases / ports)), np.log2(ports) - 1).astype(int)
    else:
        offsets = (3 * cases >= 2 * ports).astype(int)
    return np.bincount(offsets, minlength=ports)[(cases - cases[:, None]) % ports]


def _parsed(name: str, text: str | None) -> Any:
    if not text:
        return "bernoulli" if name == "arrivals" else None
    if name in ("scheduler", "pattern", "arrivals", "hold", "sizes", "source"):
        return text
    return (int if name in ("ports", "buffer", "reconfiguration") else float)(text)


def rows(*words: str) -> list[Row]:
    """The rows of the files, and the plain QPS rows again for the Gumbel sampler."""
    lines = [line for path in _FILES for line in csv.DictReader(path.read_text().splitlines())]
    found = [Row(*(_parsed(name, line.get(name)) for name in Row._fields)) for line in lines]
    found += [
        row._replace(scheduler=f"{row.scheduler}:sampler=gumbel")
        for row in found
        if row.scheduler in ("qps-1", "qps-3")
        and (row.arrivals, row.speedup, row.buffer) == ("bernoulli", None, None)
        and not (row.hold or row.sizes)
    ]
    return [row for row in found if set(words) <= set(str(row).split())]


def measure(row: Row, rtol: float = 0.01) -> qpsjax.Result:
    """The estimate at a row's settings."""
    tails = row.scheduler == "islip" and bool(row.p95_delay)
    return qpsjax.estimate(**row.settings, tails=tails, rtol=rtol)


def disagreements(row: Row, result: qpsjax.Result) -> list[str]:
    """The mean must be within 1% (or 6%) plus three joint standard errors."""
    if result.mean_delay is None or result.ci_high is None:
        return [f"no interval ({result.status})"]
    units = max(result.replicas, MIN_UNITS)
    errors_per_half_width = Sequential.widening * t_quantile(result.confidence, units)
    share = 0.06 if row.scheduler.partition(":")[0] in _LOOSELY_DEFINED else 0.01
    found = []
    for name, (high, error) in _MEANS.items():
        if (wanted := getattr(row, name)) is not None:
            std_error = (getattr(result, high) - getattr(result, name)) / errors_per_half_width
            allowed = share * wanted + 3 * math.hypot(std_error, getattr(row, error))
            found += [name] * (abs(getattr(result, name) - wanted) > allowed)
    if row.loss_rate and row.loss_std_error and result.loss_rate and result.loss_low:
        std_error = (result.loss_rate - result.loss_low) / t_quantile(result.confidence, units)
        allowed = share * row.loss_rate + 3 * math.hypot(std_error, row.loss_std_error)
        found += ["loss_rate"] * (abs(result.loss_rate - row.loss_rate) > allowed)
    elif row.loss_rate:
        found.append("no loss")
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
    if result.loss_rate is not None:
        line += f"  loss {row.loss_rate:g}/{result.loss_rate:.6f}"
    if result.mean_slowdown is not None:
        line += f"  completion {row.mean_completion:g}/{result.mean_completion:.5g}"
        line += f"  slowdown {row.mean_slowdown:g}/{result.mean_slowdown:.5g}"
    print(line, *(f"DISAGREES: {name}" for name in wrong), flush=True)
    return not wrong


def main(words: list[str]) -> int:
    agreed = [
        _agrees(str(row), row, measure(row, 0.02 if row.sizes else 0.01)) for row in rows(*words)
    ]
    print(f"Of {len(agreed)} rows, {sum(agreed)} agree")
    return 0 if agreed and all(agreed) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
