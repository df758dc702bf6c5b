"""What the stopping rules and the summary ask of anything that is measured."""

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from qpsjax.engine.meter import Meter, Sums
from qpsjax.engine.totals import Blocks, Totals
from qpsjax.estimation.intervals import Interval
from qpsjax.metrics import Metric
from qpsjax.model.traffic import Traffic

if TYPE_CHECKING:
    from qpsjax.estimation.rules import Rule, Verdict

Figures = dict[str, Any]  # by column


class Sample(NamedTuple):
    """A run as its verdict reads it: a warm-up, and then the blocks that are measured."""

    warmup: Blocks
    plain: Blocks  # the measured blocks as they were run
    blocks: Blocks  # the same, corrected by control variates if the verdict says so
    slots: float  # that rates are taken over
    traffic: Traffic
    rule: "Rule"
    verdict: "Verdict"
    completions: np.ndarray | None = None  # of a trace: (replicas, messages) times

    @property
    def batches(self) -> int:
        """The batches into which each replica is cut."""
        return self.rule.batches(self.plain[0].replicas)


@dataclasses.dataclass(frozen=True)
class Quantity(Meter):
    """A meter, with the way from its sums to figures. The defaults suit a ratio of sums."""

    is_skewed: ClassVar[bool] = False  # If so, control variates cannot excuse a short run.

    @property
    def metrics(self) -> tuple[Metric, ...]:
        """Its metrics that have intervals."""
        return ()

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that its rows must have, empty if need be."""
        return ()

    def derived(self, block: Totals, traffic: Traffic) -> Sums:
        """Sums that follow from a block's others, and are not stored."""
        return {}

    def to_correct(self, measured: Blocks) -> Sums:
        """The (blocks, replicas, ...) sums that control variates are to correct."""
        return {}

    def observed(self, blocks: Blocks, traffic: Traffic) -> Traffic:
        """The traffic, with anything about it that only a run can tell."""
        return traffic

    def interval(self, metric: Metric, sample: Sample) -> Interval | None:
        """The estimate of one of its metrics, if there is one."""
        return sample.rule.interval(sample.blocks, metric, sample.verdict)

    def scale(self, metric: Metric, estimate: Interval, sample: Sample) -> float:
        """The size of which `rtol` is a share."""
        return estimate.value

    def is_enough(self, sample: Sample) -> bool:
        """Whether a run may stop here, if its intervals are tight."""
        return True

    def shortfall(self, measured: Blocks, traffic: Traffic, confidence: float, rtol: float) -> str:
        """A note if the run has seen too little for any interval of this precision to hold."""
        return ""

    def figures(self, sample: Sample) -> Figures:
        """Its other columns. A `note` joins the row's, and `details` are stored beside the row."""
        return {}


def with_derived(blocks: Blocks, quantities: Sequence[Quantity], traffic: Traffic) -> Blocks:
    """The blocks with every quantity's derived sums."""
    for quantity in quantities:
        blocks = [block.replace(quantity.derived(block, traffic)) for block in blocks]
    return blocks
