"""From the precision and length settings to a stopping rule."""

from qpsjax import limits, values
from qpsjax.errors import InputError
from qpsjax.estimation.replay import Replay
from qpsjax.estimation.rules import Fixed, Rule
from qpsjax.estimation.sequential import Sequential
from qpsjax.settings import declared
from qpsjax.settings.declared import StoppingSettings


def stopping_rule(given: StoppingSettings, ports: int, is_trace: bool = False) -> Rule:
    """The rule that these settings ask for. It refuses those that contradict each other."""
    if is_trace:
        return _replay(given)
    return _sequential(given, ports) if given.slots is None else _fixed(given, given.slots)


def _replay(given: StoppingSettings) -> Replay:
    for name in ("rtol", "atol", "stop_on", "min_slots", "slots", "warmup"):
        if getattr(given, name) is not None:
            raise InputError(
                f"{name}: has no meaning for a trace, which runs once to its end; leave it out. "
                "More replicas narrow its intervals"
            )
    seconds = given.max_seconds or declared.DEFAULT_POINT_SECONDS
    return Replay(confidence=given.confidence, max_seconds=seconds)


def _fixed(given: StoppingSettings, slots: int) -> Fixed:
    for name in ("rtol", "atol", "stop_on", "min_slots", "max_seconds"):
        if getattr(given, name) is not None:
            raise InputError(f"{name}: is for automatic stopping; leave out either it or slots")
    warmup = slots // 10 if given.warmup is None else given.warmup
    values.whole("warmup", warmup, 0, limits.MAX_SLOTS - slots)
    return Fixed(
        confidence=given.confidence, slots=slots, warmup=warmup, rounds_warmup=given.warmup is None
    )


def _sequential(given: StoppingSettings, ports: int) -> Sequential:
    if given.warmup is not None:
        raise InputError("warmup: needs slots; without slots the warm-up is found from the data")
    atol = given.atol or 0.0
    # Either tolerance is enough to stop, so the default rtol would overrule a tight atol.
    rtol = (0.0 if atol else declared.DEFAULT_RTOL) if given.rtol is None else given.rtol
    if not (rtol or atol):
        raise InputError("rtol: rtol or atol must be above 0, as in the default rtol of 0.01")
    min_slots = given.min_slots or 0
    if isinstance(min_slots, str):  # as in 500N^2
        min_slots = declared.MIN_SLOTS.check("min_slots", int(min_slots[:-3]) * ports**2)
    return Sequential(
        confidence=given.confidence,
        max_seconds=given.max_seconds or declared.DEFAULT_POINT_SECONDS,
        rtol=rtol,
        atol=atol,
        min_slots=min_slots,
        stop_on=tuple(given.listed("stop_on")),
    )
