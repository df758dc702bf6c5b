"""A run to a steady state, with the two checks that it cannot make on its own blocks.

Before its first look, a user's arrivals are run ahead alone (`preview.py`). Before it gives an
interval, a copy of it must come back from a backlog (`comeback.py`). Each check is a run of its
own, which takes this one's turns and time, and changes none of its figures.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

from qpsjax.engine.simulation import Simulation
from qpsjax.engine.totals import Blocks, throughput
from qpsjax.estimation import comeback, diagnostics
from qpsjax.estimation.preview import Preview
from qpsjax.estimation.rules import Verdict
from qpsjax.estimation.run import Run
from qpsjax.estimation.sequential import MIN_BLOCKS, Sequential
from qpsjax.estimation.unmet import Outlook
from qpsjax.model.traffic import Traffic

_OVERTIME = 1 / 8  # of its own slots, that a comeback may take even if no time is left


class SteadyRun(Run):
    """A run under a `Sequential` rule.

    `preview` gives that of its arrivals, if they need one. `is_stateless` says that its scheduler
    is a user's, and remembers nothing.
    """

    _rule: Sequential

    def __init__(
        self,
        simulation: Simulation,
        traffic: Traffic,
        rule: Sequential,
        preview: Callable[[], Preview | None],
        is_stateless: bool,
    ) -> None:
        super().__init__(simulation, traffic, rule)
        self._preview, self._is_stateless = preview, is_stateless
        self._check: Run | None = None
        self._on_trial: Verdict | None = None  # the verdict that waits for the comeback
        self._is_looking = False  # Its last look has not been answered.
        self._backlogged_throughput: float | None = None

    @property
    def current(self) -> Run:
        return self._check or self

    def progress_of_checks(self) -> dict[str, Any]:
        """A check under way is not kept, and begins again."""
        return {"outlook": self._rule.outlook, "is_looking": self._is_looking}

    def resume_checks(self, progress: dict[str, Any]) -> None:
        if outlook := progress.get("outlook"):
            self._rule = dataclasses.replace(self._rule, outlook=Outlook(*outlook))
        if progress.get("is_looking"):
            self._look()

    def _look(self) -> None:
        self._is_looking = True
        if self._rule.outlook is None:
            with self.simulation.compiling():
                preview = self._preview()
            if preview and not preview.verdict:
                self._check = preview
                return
            outlook = preview.outlook if preview else Outlook()
            self._rule = dataclasses.replace(self._rule, outlook=outlook)
        verdict = self.rule.judge(*self._evidence)
        self._is_looking = verdict is not None
        self._conclude(verdict)

    def _give_up(self, reason: str) -> None:
        self._check = None
        self._conclude(self.rule.give_up(*self._evidence, reason))

    def _conclude(self, verdict: Verdict | None) -> None:
        """Ends with a verdict, unless that has an interval and must first pass the comeback."""
        if verdict and verdict.settled and verdict.status != "unstable":
            _, observed = self._evidence
            if self._rule.must_come_back(observed):
                self._on_trial = verdict
                self._check = comeback.filling(self, self._measured, observed, self._is_stateless)
                return
        self.verdict = verdict

    @property
    def _measured(self) -> Blocks:
        assert self._on_trial is not None
        return self.blocks[self._on_trial.warmup_blocks :]

    def _spend(self, seconds: float) -> None:
        if self._check:  # which it has just begun, and which decides for itself when to stop
            self.seconds += seconds
        else:
            super()._spend(seconds)

    def after_check(self, seconds: float, compile_seconds: float) -> None:
        check = self._check
        assert check is not None
        self.seconds += seconds
        self.simulation.compile_seconds += compile_seconds
        is_late = self.seconds >= self._rule.max_seconds
        if isinstance(check, Preview):
            if check.verdict:
                self._check = None
                self._look()
                self._spend(0)
            elif is_late:
                self._give_up("max_seconds ran out")
        elif check.verdict and check.verdict.status == comeback.FULL:
            self._check = comeback.returning(self, self._measured, check)
        elif check.verdict:
            self._end_comeback(check, check.verdict)
        elif is_late and check.slots >= _OVERTIME * self.slots:
            self._end_comeback(check, Verdict("budget", 0, note="max_seconds ran out"))

    def _end_comeback(self, check: Run, ended: Verdict) -> None:
        verdict, self._check = self._on_trial, None
        assert verdict is not None
        if ended.status in (comeback.FAR, "converged"):
            self.verdict = verdict
        elif ended.status == "unstable":
            late = check.blocks[ended.warmup_blocks :]
            self._backlogged_throughput = throughput(late, self.traffic.ports)
            note = "it looks settled from empty, but once backlogged it grows without bound"
            self.verdict = Verdict("unstable", verdict.warmup_blocks, note=note)
        else:
            note = (
                f"{ended.note} before it had come back from a backlog, so it may only look "
                "settled, and be unstable"
            )
            note = diagnostics.joined(note, "" if verdict.status == "converged" else verdict.note)
            self.verdict = Verdict("budget", verdict.warmup_blocks, settled=False, note=note)

    def turns_out_long(self) -> bool:
        return not self._check and super().turns_out_long()

    def judge_again(self) -> None:
        """Replaces a verdict of `budget` if the rule, asked between two looks, has a better one."""
        verdict = self.verdict
        if verdict and verdict.status == "budget" and len(self.blocks) >= MIN_BLOCKS:
            better = self.rule.judge(*self._evidence)
            if better and (verdict.settled or better.status == "unstable"):
                self.verdict = better

    def figures(self) -> dict[str, Any]:
        figures = super().figures()
        if self._backlogged_throughput is not None:
            figures["details"]["from_empty"] = {"throughput": figures["throughput"]}
            figures["throughput"] = self._backlogged_throughput
        return figures
