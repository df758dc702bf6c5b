"""Compares drains with every row of tests/reference-drain.csv, and counts how often intervals hold.

    python -m validation.drain

`plain-numpy` is a separate program, written from the definitions of docs/drain.md. `octopus` is the
mean of the results stored in curranmax/Multi-Hop_Scheduling on GitHub. Its window of 10,000 slots
leaves out the first reconfiguration, and so is 10,020 here.
"""

import csv
import math
import sys
from pathlib import Path
from typing import Any

from scipy import stats

import qpsjax
from qpsjax.estimation.intervals import normal_quantile

_FILE = Path(__file__).parent.parent / "tests/reference-drain.csv"
_SETTINGS = ("scheduler", "pattern", "ports", "packets", "reconfiguration", "hold", "window")
# The stem of each figure's other columns.
_STEMS = {"makespan": "makespan", "ratio": "ratio", "delivered_share": "share"}
_STEMS["configurations"] = "configurations"
_SEEDS, _MANY = 1000, 50_000

Row = dict[str, str]


def rows() -> list[Row]:
    """The rows of the file."""
    return list(csv.DictReader(_FILE.read_text().splitlines()))


def label(row: Row) -> str:
    """A row's settings and source."""
    return " ".join(filter(None, map(row.get, (*_SETTINGS, "source"))))


def measure(row: Row, rtol: float) -> qpsjax.Drain:
    """The drain of a row's settings."""
    settings: dict[str, Any] = {name: row[name] or None for name in _SETTINGS}
    return qpsjax.drain(**settings, rtol=rtol)[0]


def gaps(row: Row, result: qpsjax.Drain) -> dict[str, tuple[float, float]]:
    """For each figure, how far it is from the row's and how far it may be, as shares of that.

    That is 1% plus three joint standard errors; or 3% for MWM, whose ties are open. The count of
    configurations has no interval, so its own error is taken as 0, which is stricter.
    """
    found = {}
    for name, stem in _STEMS.items():
        if row[name]:
            value, wanted = getattr(result, name), float(row[name])
            half_width = getattr(result, f"{stem}_high", value) - value
            own_error = half_width / normal_quantile(result.confidence)
            error = math.hypot(own_error, float(row[f"{stem}_std_error"]))
            share = 0.03 if row["scheduler"] == "mwm" else 0.01
            found[name] = value / wanted - 1, share + 3 * error / wanted
    return found


def _agrees(row: Row) -> bool:
    found = gaps(row, measure(row, 0.002 if row["window"] else 0.001))
    wrong = [name for name, (gap, allowed) in found.items() if abs(gap) > allowed]
    shown = (f"{name} {gap:+.2%}" for name, (gap, _) in found.items())
    print(f"{label(row):66}", *shown, *(f"DISAGREES: {name}" for name in wrong), flush=True)
    return not wrong


def _covers(metric: str, rtol: float, **settings: Any) -> bool:
    """Whether the intervals of many seeds hold a far more precise mean as often as they claim."""
    settings |= {"scheduler": "rotor", "hold": "gated", "ports": 6, "reconfiguration": 20}
    truth = getattr(qpsjax.drain(**settings, seed=_SEEDS, replicas=_MANY)[0], metric)
    runs = qpsjax.drain(**settings, seed=list(range(_SEEDS)), rtol=rtol)
    ends = [[getattr(run, f"{_STEMS[metric]}_{end}") for end in ("low", "high")] for run in runs]
    held = sum(low <= truth <= high for low, high in ends)
    demands = sum(run.replicas for run in runs) / _SEEDS
    print(f"{metric} on {settings['pattern']}, {demands:.0f} demands: {held} of {_SEEDS} hold")
    return stats.binomtest(held, _SEEDS, runs[0].confidence, alternative="less").pvalue > 1e-3


def main() -> int:
    agreed = [_agrees(row) for row in rows()]
    print(f"Of {len(agreed)} rows, {sum(agreed)} agree")
    covered = [
        _covers("makespan", 0.02, pattern="sparse", packets=2000),
        _covers("ratio", 0.01, pattern="moe", packets=200),
        _covers("delivered_share", 0.02, pattern="sparse", packets=2000, window=2000),
    ]
    return 0 if all(agreed + covered) else 1


if __name__ == "__main__":
    sys.exit(main())
