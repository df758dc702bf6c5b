"""What a search achieved, by ordinary runs of its start and its end on new packets."""

import dataclasses
from typing import Any, NamedTuple

from qpsjax.results.rows import Result, describe
from qpsjax.schedulers.parametric import Parametric


class Step(NamedTuple):
    """One step of a search."""

    parameters: Any  # before the update
    delay: float  # of the candidates around them, in short runs: a guide, and no estimate


class Comparison(NamedTuple):
    """The start and the end of a search on one workload. `end` has the paired difference."""

    start: Result
    end: Result

    @property
    def outcome(self) -> str:
        """better, worse, or undecided."""
        start, end = self
        if start.ci_high is None or end.ci_high is None:
            gain = (end.ci_high is not None and start.status == "unstable") - (
                start.ci_high is not None and end.status == "unstable"
            )
        else:
            gain = ((end.difference_high or 0) < 0) - ((end.difference_low or 0) > 0)
        return {1: "better", -1: "worse", 0: "undecided"}[gain]

    def __str__(self) -> str:
        start, end = (
            f"{row.mean_delay:.5g}" if row.ci_high is not None else _NO_DELAY[row.status]
            for row in self
        )
        workload = describe({k: v for k, v in vars(self.end).items() if k != "scheduler"})
        low, high = self.end.difference_low, self.end.difference_high
        paired = "" if low is None else f", a change of {low:+.3g} to {high:+.3g}"
        return f"{workload}: {start} to {end}{paired}: {self.outcome}"


_NO_DELAY = {"unstable": "unstable", "budget": "unsettled", "converged": "no delay"}


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Tuning:
    """The result of `tune`. It prints as its verdict."""

    scheduler: Parametric  # with the last parameters, ready for `estimate`
    history: list[Step]
    comparisons: list[Comparison]  # one for each workload
    ran_out_of_time: bool  # before its last step, so another machine would have ended elsewhere

    @property
    def parameters(self) -> Any:
        return self.scheduler.parameters

    @property
    def improved(self) -> bool:
        """Whether some workload is shown to be better, and all have a delay that is no worse."""
        outcomes = {pair.outcome for pair in self.comparisons}
        is_lost = any(a.ci_high is not None and b.ci_high is None for a, b in self.comparisons)
        return "better" in outcomes and "worse" not in outcomes and not is_lost

    @property
    def verdict(self) -> str:
        better, count = sum(c.outcome == "better" for c in self.comparisons), len(self.comparisons)
        if not better:
            headline = "Nothing was gained that these runs can show"
        else:
            headline = f"The delay is lower on {better} of {count} workloads"
            headline += "" if self.improved else ", but at a cost on others"
        steps = f"{len(self.history)} steps" + ", when time ran out" * self.ran_out_of_time
        level = f"{100 * self.comparisons[0].end.confidence:g}%"
        lines = [f"{headline}, after {steps}. On new packets, with {level} paired intervals:"]
        return "\n  ".join([*lines, *map(str, self.comparisons)])

    def __repr__(self) -> str:
        return self.verdict
