"""The stopping rule that finds its own warm-up, and runs until the intervals are tight."""

import dataclasses
import functools
import math
from typing import ClassVar

from qpsjax import limits
from qpsjax.engine.chunks import STRIDE
from qpsjax.engine.totals import Blocks, Totals, backlog_levels, slots_in
from qpsjax.estimation import cycles, diagnostics, intervals, regression, unmet
from qpsjax.estimation.instability import is_unstable
from qpsjax.estimation.intervals import Interval
from qpsjax.estimation.quantity import Quantity, Sample
from qpsjax.estimation.rules import Rule, Verdict
from qpsjax.estimation.unmet import Outlook
from qpsjax.estimation.warmup import find_warmup, is_steady
from qpsjax.metrics import DELAY, Metric
from qpsjax.model.traffic import Traffic

MIN_BLOCKS = 32
_FAR_INSIDE = 0.25  # of the half-width asked for: no variance reads so low by chance
# A look costs a millisecond or two, so it waits for this much work, in port-slots, or 16 blocks.
_WORK_BETWEEN_LOOKS = 2**18
_UNITS_WITH_CONTROLS = 16  # independent samples: controls leave less skew, and so need fewer
_BURSTS = 16  # A run measures for at least this many bursts' lengths, and as many cycles.
# A user's scheduler runs until each VOQ should have had this many packets, or for the cap.
_PACKETS_PER_VOQ, _EXPOSURE_CAP = 16, 2**18
_SILENT_SLOTS = 2**20  # after which a user's arrivals are taken to bring no packets at all
_SPANS_OF_RATES = 16  # of such arrivals, before a run may be unstable


def shortest_block(traffic: Traffic) -> int:
    """In slots: a stride, rounded up to whole periods of the traffic."""
    return math.ceil(STRIDE / traffic.period) * traffic.period


@dataclasses.dataclass(frozen=True, kw_only=True)
class Sequential(Rule):
    """The default rule. It keeps 32 to 64 equal blocks, and merges pairs as the time doubles."""

    stops_by_itself = may_add_replicas = True
    tests_comeback: ClassVar[bool] = True
    # Stopping at the first tight interval favours a time at which the variance reads low.
    widening = 1.1

    rtol: float = 0.0
    atol: float = 0.0
    min_slots: int = 0
    stop_on: tuple[str, ...] = ()  # the metrics to wait for; by default those that are awaited
    trusted: bool = True  # if not, the scheduler may ignore a VOQ that a short run never fills
    can_tell_time: bool = False  # if so, it may have a time at which it turns to a stalled VOQ
    carries_any_load: bool = False  # if so, growth below load 1 is a start-up, however long
    outlook: Outlook | None = Outlook()  # of a user's arrivals; None until they are previewed

    def next_blocks(self, blocks: Blocks, traffic: Traffic) -> list[int]:
        if len(blocks) < MIN_BLOCKS:
            return [shortest_block(traffic)] * (MIN_BLOCKS - len(blocks))
        work = blocks[0].slots * blocks[0].replicas * traffic.ports
        spacing = next((count for count in (4, 8) if count * work >= _WORK_BETWEEN_LOOKS), 16)
        return [blocks[0].slots] * (spacing - len(blocks) % spacing)

    def extended(self, blocks: Blocks, block: Totals) -> list[Totals]:
        longer = [*blocks, block]
        if len(longer) < 2 * MIN_BLOCKS:
            return longer
        return list(map(Totals.then, longer[::2], longer[1::2]))

    def judge(self, blocks: Blocks, traffic: Traffic) -> Verdict | None:
        if not traffic.load:
            return self._judge_silence(blocks)
        if self._may_be_unstable(blocks, traffic) and is_unstable(blocks, traffic, self.cycle):
            stalled = diagnostics.stalled_voq(blocks, traffic.ports)
            note = diagnostics.joined(stalled, self._undeclared_period(blocks, traffic))
            return Verdict("unstable", len(blocks) // 2, note=note)
        sample = self._settled(blocks, traffic)
        if sample is None or sample.slots < self.min_slots:
            return None
        is_done = (
            all(self._is_tight(*pair, sample) for pair in self._awaited)
            and all(quantity.is_enough(sample) for quantity in self.quantities)
            and not self._shortfall_at_rtol(sample.plain, traffic)
        )
        return sample.verdict if is_done else None

    def _judge_silence(self, blocks: Blocks) -> Verdict | None:
        least = max(self.min_slots, _SILENT_SLOTS if self.is_time_varying else 0)
        if slots_in(blocks) < least or self.outlook is None or self.outlook.has_packets:
            return None
        return Verdict("converged", 0, note="no packets arrive, so there is no delay")

    def must_come_back(self, traffic: Traffic) -> bool:
        """Whether a settled run must also come back from a backlog. At load 1 none could."""
        return self.tests_comeback and 0 < traffic.load < 1 and not self._is_proved_stable(traffic)

    def give_up(self, blocks: Blocks, traffic: Traffic, reason: str) -> Verdict:
        if blocks and traffic.load and (sample := self._settled(blocks, traffic)):
            reason += " before the precision asked for"
            note = diagnostics.joined(reason, self._shortfall_at_rtol(sample.plain, traffic))
            return sample.verdict._replace(status="budget", note=note)
        half = len(blocks) // 2
        if blocks and not traffic.load:
            return Verdict("budget", half, False, f"{reason} before any packet had arrived")
        reason += " before the backlog settled, so the delay is likely too low"
        reason = diagnostics.joined(reason, self._shortfall_at_rtol(blocks[half:], traffic))
        return self._unsettled(blocks, traffic, half, reason, self._is_proved_stable(traffic))

    def awaits(self, metric: Metric) -> bool:
        return metric.name in self.stop_on if self.stop_on else metric.is_awaited

    def allowed(self, metric: Metric, scale: float) -> float:
        """The half-width that will do for a metric of this size."""
        return max(self.atol, self.rtol * scale if scale else metric.negligible)

    def batches(self, replicas: int) -> int:
        return intervals.batches_for(replicas)

    def interval(self, measured: Blocks, metric: Metric, verdict: Verdict) -> Interval | None:
        widened_by = functools.partial(
            intervals.ratio,
            *(measured, metric, self.confidence, self.batches(measured[0].replicas)),
            unseen=verdict.controlled,
            swing=verdict.swing,
            over_time=self.is_time_varying,
        )
        found = widened_by(self.widening)
        if found and verdict.controlled and verdict.is_ample:
            is_far_inside = found.half_width <= _FAR_INSIDE * self.allowed(metric, found.value)
            return widened_by(1) if is_far_inside else found
        return found

    def slots_foreseen(self, blocks: Blocks, traffic: Traffic) -> float:
        """The slots per replica that the delay will need; or 0, if more replicas would not help."""
        warmup = find_warmup(blocks, self.confidence) if self.awaits(DELAY) else None
        if warmup is None or not is_steady(measured := blocks[warmup:], DELAY, backlog_levels):
            return 0
        measured = regression.where_it_pays(blocks, warmup, self._corrected, traffic) or measured
        delay = self.interval(measured, DELAY, Verdict("converged", warmup))
        if delay is None or not delay.value:
            return 0
        slots = slots_in(measured) * (delay.half_width / self.allowed(DELAY, delay.value)) ** 2
        return slots if slots >= 8 * self.min_slots else 0

    def slots_for_rare_waiting(self, traffic: Traffic) -> float:
        """The slots, in all replicas, until enough packets have met at an output, and so waited."""
        rates = traffic.rates
        meetings = float((rates.sum(axis=0) ** 2 - (rates**2).sum(axis=0)).sum() / 2)
        if not meetings or traffic.memory_slots > 1 or traffic.process or not self.awaits(DELAY):
            return 0
        share = max(self.rtol, self.atol * rates.sum() / meetings)
        deviations = intervals.normal_quantile(self.confidence)
        return min((deviations / share) ** 2, regression.AMPLE_AREA) / meetings

    @property
    def _awaited(self) -> list[tuple[Quantity, Metric]]:
        every = ((quantity, metric) for quantity in self.quantities for metric in quantity.metrics)
        return [(quantity, metric) for quantity, metric in every if self.awaits(metric)]

    @property
    def _corrected(self) -> list[Quantity]:
        """The quantities that a look needs control variates for."""
        return [
            q for q in self.quantities if DELAY in q.metrics or any(map(self.awaits, q.metrics))
        ]

    def _is_tight(self, quantity: Quantity, metric: Metric, sample: Sample) -> bool:
        if (found := quantity.interval(metric, sample)) is None:
            return False
        return found.half_width <= self.allowed(metric, quantity.scale(metric, found, sample))

    def _undeclared_period(self, blocks: Blocks, traffic: Traffic) -> str:
        """A note for an unstable run under a user's arrivals, which may be calmer much later."""
        if not (traffic.process and not traffic.process.period and self.outlook):
            return ""
        seen = max(self.outlook.slots, slots_in(blocks))
        return f"if these arrivals have a period of over {seen:,} slots, declare it"

    def _shortfall_of_traffic(self, measured: Blocks, traffic: Traffic) -> str:
        if traffic.process:
            return unmet.of_own_arrivals(measured, self.outlook)
        return super()._shortfall_of_traffic(measured, traffic)

    def _shortfall_at_rtol(self, measured: Blocks, traffic: Traffic) -> str:
        delay = intervals.ratio(measured, DELAY, self.confidence, 1) if measured else None
        rtol = self.allowed(DELAY, delay.value) / delay.value if delay and delay.value else 1.0
        return self._shortfall(measured, traffic, rtol)

    def _is_proved_stable(self, traffic: Traffic) -> bool:
        return self.carries_any_load and traffic.load < 1 and not self.is_time_varying

    def _has_met_every_rate(self, blocks: Blocks) -> bool:
        """Until then, growth may be that of one busy spell of a user's arrivals."""
        return bool(
            self.outlook and slots_in(blocks) >= _SPANS_OF_RATES * self.outlook.span_of_rates
        )

    def _may_yet_be_served(self, blocks: Blocks) -> bool:
        """Whether a VOQ has stalled, but for less long than a scheduler may keep a matching."""
        stall = blocks[-1]["stall_slots"].max() if self.can_tell_time else 0
        return slots_in(blocks) / 2 <= stall <= limits.MAX_HOLD

    def _may_be_unstable(self, blocks: Blocks, traffic: Traffic) -> bool:
        if self._may_yet_be_served(blocks):
            return False
        least = max(self.min_slots, self.is_time_varying * self._fewest_slots(blocks, traffic))
        is_long_enough = (
            self._has_met_every_rate(blocks) and slots_in(blocks[len(blocks) // 2 :]) >= least
        )
        return is_long_enough and not (self.is_bounded or self._is_proved_stable(traffic))

    def _fewest_slots(self, blocks: Blocks, traffic: Traffic) -> float:
        return _BURSTS * max(traffic.memory_slots, cycles.length_of(self.cycle, blocks))

    def _has_tried_every_voq(self, blocks: Blocks, traffic: Traffic) -> bool:
        if self.trusted:
            return True
        lightest = traffic.rates[traffic.rates > 0].min()
        needed = min(_PACKETS_PER_VOQ * traffic.memory_slots / lightest, _EXPOSURE_CAP)
        return slots_in(blocks) * blocks[0].replicas >= needed

    def _settled(self, blocks: Blocks, traffic: Traffic) -> Sample | None:
        """The run with its warm-up dropped, once an interval would hold."""
        is_stalled = diagnostics.stalled_voq(blocks, traffic.ports)
        if is_stalled or not self._has_tried_every_voq(blocks, traffic):
            return None
        warmup = find_warmup(blocks, self.confidence)
        sample = None if warmup is None else self._settled_after(warmup, blocks, traffic)
        if not (sample and warmup and self.cycle):
            return sample
        precision = intervals.relative_half_width(sample.blocks, self.confidence)
        later, swing = cycles.in_phase(blocks, warmup, precision)
        if later > warmup:
            sample = self._settled_after(later, blocks, traffic)
        return sample and sample._replace(verdict=sample.verdict._replace(swing=swing))

    def _settled_after(self, warmup: int, blocks: Blocks, traffic: Traffic) -> Sample | None:
        plain = blocks[warmup:]
        if (
            slots_in(plain) < self._fewest_slots(blocks, traffic)
            or (self.cycle and not cycles.has_long_batches(blocks, plain))
            or self._shortfall(plain, traffic)
        ):
            return None
        units, corrected = intervals.independent_units(plain), None
        if units >= _UNITS_WITH_CONTROLS:
            corrected = regression.where_it_pays(blocks, warmup, self._corrected, traffic)
        is_ample = units >= intervals.AMPLE_UNITS
        if not is_ample and (corrected is None or any(q.is_skewed for q in self.quantities)):
            return None
        if not is_steady(read := corrected or plain, DELAY, backlog_levels):
            return None
        verdict = Verdict("converged", warmup, controlled=corrected is not None, is_ample=is_ample)
        return Sample(blocks[:warmup], plain, read, slots_in(plain), traffic, self, verdict)
