"""Runs a stored point again, for exactly as long as it ran, and compares what it gives."""

import dataclasses
import functools
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from qpsjax.engine.chunks import OutOfRoom, advance
from qpsjax.engine.devices import Hardware
from qpsjax.engine.totals import Blocks, Totals, slots_in
from qpsjax.errors import InputError
from qpsjax.estimation.draining import Draining
from qpsjax.estimation.rules import Fixed, Rule, Verdict
from qpsjax.estimation.run import Run, step
from qpsjax.estimation.sequential import Sequential
from qpsjax.model.fabric import Fabric
from qpsjax.model.patterns import named_pattern, pattern_name
from qpsjax.model.sizes import NAMED
from qpsjax.model.traffic import ARRIVAL_MODELS, Traffic
from qpsjax.results.columns import USUAL
from qpsjax.settings import schedulers
from qpsjax.settings.patterns import Pattern
from qpsjax.settings.sizes import sizes_of
from qpsjax.settings.workloads import Workload
from qpsjax.storage import checkpoint
from qpsjax.storage.store import Store
from qpsjax.sweeps.planning import Plan
from qpsjax.sweeps.points import Point

# The figures to compare, beside the measures. Intervals are left out, as their method may change.
_MEANS = ("mean_delay", "throughput", "loss_rate", "dark_share", "offered_rate", "mean_completion")
_OF_DRAINS = ("makespan", "configurations", "delivered_share")
# The fit of control variates magnifies the last bits of another machine's arithmetic.
_TOLERANCE = {"plain": 1e-9, "controlled": 1e-5}
_SLOTS_AT_ONCE = 2**14  # between which Ctrl-C is heard


@dataclasses.dataclass(frozen=True, kw_only=True)
class _AsStored(Rule):
    """The rule that stops where a stored run did, and reads it in the same way."""

    original: Sequential  # whose blocks it has
    stored: dict[str, Any]

    @property
    def _slots(self) -> int:
        return self.stored["warmup_slots"] + self.stored["measured_slots"]

    def next_blocks(self, blocks: Blocks, traffic: Traffic) -> list[int]:
        lengths = self.original.next_blocks(blocks, traffic)
        return lengths[: max(math.ceil((self._slots - slots_in(blocks)) / lengths[0]), 1)]

    def extended(self, blocks: Blocks, block: Totals) -> list[Totals]:
        return self.original.extended(blocks, block)

    def judge(self, blocks: Blocks, traffic: Traffic) -> Verdict | None:
        if slots_in(blocks) < self._slots:
            return None
        warmup = self.stored["warmup_slots"] // blocks[0].slots
        is_controlled = self.stored.get("estimator") == "controlled"
        return Verdict(self.stored["status"], warmup, settled=False, controlled=is_controlled)


def _workload(figures: dict[str, Any], known: list[Workload]) -> Workload:
    """From the command's own patterns, arrivals and sizes, and from built-in ones.

    Raises `LookupError` if those do not have all that it needs.
    """
    label, ports, arrivals = figures["pattern"], figures["ports"], figures.get("arrivals", "")
    patterns = {(each.pattern.label, len(each.pattern.matrix)): each.pattern for each in known}
    if (label, ports) not in patterns and pattern_name(label) == label:
        patterns[label, ports] = Pattern(label, named_pattern(label, ports), True)
    models = {name: Workload(known[0].pattern, name, None, None) for name in ARRIVAL_MODELS}
    model = (models | {each.arrivals: each for each in known})[arrivals]
    burst, sizes = figures.get("burst"), figures.get("sizes")
    if arrivals == "markov" and not (burst or model.chain):
        raise LookupError("chain")
    own_sizes = {each.sizes.label: each.sizes for each in known if each.sizes}
    if sizes and sizes not in own_sizes and (sizes in NAMED or sizes.isdigit()):
        own_sizes[sizes] = sizes_of(sizes, None)[0]
    return dataclasses.replace(
        model,
        pattern=patterns[label, ports],
        burst=burst,
        chain=None if burst else model.chain,
        sizes=sizes and own_sizes[sizes],
    )


def _rebuilt(figures: dict[str, Any], plan: Plan, store: Store) -> Point | None:
    """The stored point that has these columns, if the command has all that it needs."""
    first, label = plan.points[0], figures["scheduler"]
    named = next((p.scheduler for p in plan.points if p.scheduler.name == label), None)
    if not named and store.manifest["inputs"].get(f"scheduler {label} @origin") == "own":
        return None
    own = {name: figures[name] for name in ("load", "packets", "window") if name in figures}
    try:
        return dataclasses.replace(
            first,
            scheduler=named or schedulers.built_in(label),
            workload=_workload(figures, list(dict.fromkeys(p.workload for p in plan.points))),
            fabric=Fabric(**{name: figures[name] for name in USUAL if name in figures}),
            seed=figures["seed"],
            **own,
        )
    except (LookupError, InputError):
        return None


def points_of(keys: Iterable[str], plan: Plan, store: Store) -> dict[str, Point]:
    """Those of the directory's points that this command can run, by their keys."""
    planned, found = {point.key: point for point in plan.points}, {}
    for key in keys:
        point = planned.get(key)
        if not point and key in store.points:
            point = _rebuilt(store.points[key]["figures"], plan, store)
        if point and point.key == key:
            found[key] = point
    return found


def _rule_that_repeats(figures: dict[str, Any], rule: Rule) -> Rule:
    # Code that never finishes what the stored code did is another.
    seconds = 60 + 100 * figures["seconds"]
    if isinstance(rule, Sequential):
        return _AsStored(confidence=rule.confidence, original=rule, stored=figures)
    if isinstance(rule, Draining):
        rule = dataclasses.replace(rule, rtol=None, least=figures["replicas"])
        rule = dataclasses.replace(rule, has_window=figures["window"] is not None)
    return dataclasses.replace(rule, max_seconds=seconds)


def _difference_in_row(point: Point, record: dict[str, Any], hardware: Hardware) -> str:
    stored = record["figures"] | record.get("from_empty", {})
    point = dataclasses.replace(point, rule=_rule_that_repeats(stored, point.rule))
    estimator = stored.get("estimator", "plain")
    size = point.batch_size(stored["replicas"], hardware, automatic=True, peak=0)
    run = point.start(hardware, estimator == "controlled", size.replicas)
    while not run.verdict:
        step([run])
    found = run.figures()
    for name in (*_MEANS, *_OF_DRAINS, *point.measures):
        old, new = stored.get(name), found.get(name)
        if old is None:
            continue
        if new is None or not math.isclose(old, new, rel_tol=_TOLERANCE[estimator]):
            return f"has a {name} of {new}, where {old} is stored"
    return ""


def _difference_in_checkpoint(stored: Run, fresh: Run) -> str:
    """It compares the sums that do not depend on how a run is cut into blocks."""
    so_far = [*stored.blocks, *([stored.partial] if stored.partial else [])]
    whole, again = functools.reduce(Totals.then, so_far), None
    meters = fresh.simulation.switch.meters
    longest = min(_SLOTS_AT_ONCE, *(meter.longest_segment for meter in meters))
    try:
        while left := whole.slots - (again.slots if again else 0):
            ((segment,),) = advance([fresh.simulation], min(left, longest))
            again = again.then(segment) if again else segment
    except OutOfRoom as full:
        return f"stops, as {full}"
    assert again is not None
    names = ["area", "departures", *(name for name in whole.sums if name.endswith(" bins"))]
    if all(np.array_equal(whole[name], again[name]) for name in names):
        return ""
    return f"does not lead to its checkpoint at slot {whole.slots}"


def _can_be_repeated(record: dict[str, Any], rule: Rule) -> bool:
    """A replay or a drain that was cut short may have no figures, and no length to run for."""
    is_cut_short = record.get("ran_out_at") or "outgrew" in record
    has_interval = any(record["figures"].get(name) for name in ("ratio_high", "share_high"))
    return isinstance(rule, Sequential) or has_interval or not is_cut_short


def difference(point: Point, store: Store, hardware: Hardware, with_checkpoint: bool) -> str:
    """How a point differs, when it is run again, from its row and its checkpoint; or nothing."""
    record, path, found = store.points.get(point.key), store.checkpoint(point.key), ""
    if record and _can_be_repeated(record, point.rule):
        found = _difference_in_row(point, record, hardware)
    if found or not (with_checkpoint and path and path.exists()):
        return found
    # Under a rule with no checks, which resuming would begin.
    point = dataclasses.replace(point, rule=Fixed(confidence=0, slots=1, warmup=0))
    start = functools.partial(point.start, hardware, store.estimator == "controlled")
    stored = checkpoint.load(path, point.switch, start)
    return _difference_in_checkpoint(stored, start(stored.simulation.replicas))
