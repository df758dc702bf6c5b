"""Every setting of the library, once: its name, type, help, check and default.

A class here is the keywords of a function and the flags of a command. Nothing here imports JAX, so
that help and complaints come at once.
"""

import math
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, ClassVar, Generic, Protocol, TypeVar

from qpsjax import limits, values
from qpsjax.errors import InputError
from qpsjax.measures import MEASURES
from qpsjax.model.chain import Chain
from qpsjax.model.fabric import as_fraction
from qpsjax.model.holding import HOLD_FORMS, NO_RULE, parse_hold
from qpsjax.model.patterns import PATTERN_FORMS
from qpsjax.model.process import ArrivalProcess
from qpsjax.model.sizes import NAMED
from qpsjax.model.traffic import ARRIVAL_MODELS
from qpsjax.readers.formats.catalog import FORMATS as FILE_FORMS
from qpsjax.readers.formats.catalog import parse_format
from qpsjax.readers.text import units
from qpsjax.settings.arrivals import checked_arrivals
from qpsjax.settings.fields import (
    SWITCH,
    Form,
    Settings,
    choice,
    decimal_number,
    each,
    number,
    required,
    setting,
    whole,
)

DEFAULT_PORTS = 64
DEFAULT_PACKET_BYTES = 1500
WATCHED_FRAMES = 200
DEFAULT_RTOL = 0.01
DEFAULT_POINT_SECONDS = 300.0
DEFAULT_PROBE_SECONDS = 60.0


class AnyArray(Protocol):
    """Anything that NumPy can read as an array."""

    def __array__(self) -> Any: ...


class SparseMatrix(Protocol):
    """A sparse matrix, such as SciPy's."""

    def toarray(self) -> Any: ...


class InitAndStep(Protocol):
    """A scheduler with a state."""

    @property
    def init(self) -> Callable[..., Any]: ...
    @property
    def step(self) -> Callable[..., Any]: ...


class WithParameters(Protocol):
    """A `Parametric` scheduler."""

    @property
    def make_scheduler(self) -> Callable[[Any], Any]: ...


PathLike = str | os.PathLike[str]
Matrix = AnyArray | Sequence[Sequence[float] | AnyArray]
SchedulerLike = str | Callable[..., Any] | InitAndStep | WithParameters | tuple[Callable, Callable]
ArrivalsLike = str | Callable[..., Any] | ArrivalProcess
MeasureLike = str | Callable[[Any], Any]

# What else a setting may be in a sweep. A function of one point puts `Never` for both.
Numbers = TypeVar("Numbers")
Names = TypeVar("Names")
ManyNumbers = str | Sequence[float | str] | AnyArray
ManyNames = Sequence[object] | Mapping[str, Any]  # a list may mix names, arrays and code

PORTS = whole(limits.MIN_PORTS, limits.MAX_PORTS)
LOAD, BURST = decimal_number(0, 1), decimal_number(1, limits.MAX_BURST)
SHARE, SECONDS, DIRECTORY = number(0, 1), number(0.001), Form("DIR", values.directory)
PLATFORM = choice("cpu", "gpu", "tpu")
SEED, LENGTH = whole(0, 2**32 - 1), whole(1, limits.MAX_SLOTS)
PACKETS = whole(1, limits.MAX_INPUT_BACKLOG)
MIN_SLOTS = whole(0, limits.MAX_SLOTS // 2)  # the warm-up may take as many


def _min_slots(name: str, given: Any) -> int | str:
    """A number, or a multiple of N^2 such as the paper's `500N^2`."""
    per_voq = re.fullmatch(r"(\d+)\s*\*?\s*n\s*(\^|\*\*)\s*2", str(given).strip().lower())
    return f"{int(per_voq[1])}N^2" if per_voq else MIN_SLOTS.check(name, given)


def _speedup(name: str, given: Any) -> float:
    """A number, or a fraction such as 4/3."""
    parts = re.fullmatch(r"(\d{1,9})/([1-9]\d{0,8})", str(given).strip())
    number = int(parts[1]) / int(parts[2]) if parts else given
    speedup = values.number(name, number, 1, limits.MAX_SPEEDUP)
    if abs(as_fraction(speedup) - speedup) > 1e-6:
        raise InputError(f"{name}: {given} has too many digits; give up to four decimals")
    return float(as_fraction(speedup))


class _BitsPerSecond(int):
    """A rate that has been read, so that a second check does not take it for a bare number."""


def _line_rate(name: str, given: Any) -> int:
    """Bits per second, from text such as `100Gbps` or `100G`. A bare 100 is surely a slip."""
    if isinstance(given, _BitsPerSecond):
        return given
    if rate := re.fullmatch(r"(\d+\.?\d*(?:e\+?\d\d?)?) ?([\w/]*)", str(given).strip()):
        for unit in units.named(re.sub(r"(?i)^([kmgt]?)(bit|be)?$", r"\1bps", rate[2])):
            bits = round(Fraction(rate[1]) * unit.scale)
            if unit.base == "bps" and bits >= (1 if rate[2] else 10**6):
                return _BitsPerSecond(bits)
    raise InputError(f"{name}: {given!r} is not a rate such as 100Gbps")


PACKET_BYTES, LINE_RATE = whole(1, 2**30), Form("RATE", _line_rate)


def _metric_name(name: str, given: Any) -> str:
    if not isinstance(given, str):
        raise InputError(f"{name}: must be the names of metrics or measures, got {given!r}")
    return given


def _buffer(name: str, given: Any) -> int | None:
    is_unbounded = str(given).strip().lower() in ("none", "inf")
    return None if is_unbounded else PACKETS.check(name, given)


@dataclass(kw_only=True)
class SpeedupSetting(Settings, Generic[Numbers]):
    """The setting of a switch with speed-up."""

    speedup: float | Numbers | None = setting(
        None,
        each(Form("X", _speedup, f"From 1 to {limits.MAX_SPEEDUP}, fractions too.")),
        "Matchings per slot; packets then queue at the outputs too.",
        "1",
    )


HOLD = Form("RULE", lambda _, given: str(parse_hold(given)), f"Values: {', '.join(HOLD_FORMS)}.")


@dataclass(kw_only=True)
class OpticalSettings(Settings, Generic[Numbers, Names]):
    """The settings of an optical switch."""

    reconfiguration: int | Numbers | None = setting(
        None, each(whole(0, limits.MAX_HOLD)), "Dark slots for each change of the matching.", "0"
    )
    hold: str | Names | None = setting(
        None, each(HOLD, values.items), "How long the switch keeps a matching.", NO_RULE
    )


@dataclass
class SchedulerSetting(Settings, Generic[Names]):
    """The scheduler, which is the one setting that may be given by position."""

    scheduler: SchedulerLike | Names = setting(
        "qps-3", Form("LIST"), "A built-in scheduler, your own as MODULE:NAME, or a grid of yours."
    )


def _pattern_format(name: str, given: Any) -> str:
    parse_format(name, given)
    return given


@dataclass(kw_only=True)
class FormatSetting(Settings):
    """The setting that says how to read a traffic file."""

    pattern_format: str | None = setting(
        None,
        Form("NAME", _pattern_format, f"Values: {', '.join(FILE_FORMS)}."),
        "The form of a traffic file. Some take options, as in list:source=2:amount=bytes.",
        "what the file shows",
    )


@dataclass(kw_only=True)
class TrafficSettings(FormatSetting, Generic[Numbers, Names]):
    """The settings of the traffic, but for its load."""

    default_ports: ClassVar[int] = DEFAULT_PORTS

    pattern: PathLike | Matrix | SparseMatrix | Mapping[str, Any] | Names = setting(
        "uniform",
        Form("LIST"),
        f"{', '.join(PATTERN_FORMS)}, all (the first four), or a traffic file.",
    )
    ports: int | Numbers | None = setting(
        None,
        each(PORTS),
        "Switch size N; a list or a trace may have fewer.",
        f"{DEFAULT_PORTS}, or that of the matrix",
    )
    arrivals: ArrivalsLike | Names = setting(
        "bernoulli",
        Form("LIST", checked_arrivals, f"Values: {', '.join(ARRIVAL_MODELS)}."),
        "The arrival model, or your own as MODULE:NAME.",
    )
    burst: float | Numbers | None = setting(
        None, each(BURST), "Mean burst in packets, for the onoff models and markov without a chain."
    )
    chain: PathLike | Chain | Sequence[Matrix | Sequence[float]] | None = setting(
        None, Form("FILE"), "For markov: a line per state, of transition probabilities and packets."
    )
    sizes: PathLike | int | Names | None = setting(
        None,
        Form("LIST"),
        f"For messages: {', '.join(NAMED)}, a number of packets, or a file of a distribution.",
    )
    packet_bytes: int | None = setting(
        None,
        PACKET_BYTES,
        "Says that sizes, or a trace's amounts, are bytes: so many to a packet.",
        f"{DEFAULT_PACKET_BYTES}, where a file's form, heading or cells say bytes",
    )
    line_rate: str | float | None = setting(
        None,
        LINE_RATE,
        "A port's speed, such as 100Gbps. With packet_bytes it turns a trace's times into slots.",
        "none: times are slots, or are stretched to load",
    )


@dataclass(kw_only=True)
class LoadSettings(TrafficSettings[Numbers, Names]):
    """The settings of the traffic, and so of `bound`."""

    load: float | Numbers | None = setting(
        None, each(LOAD), "Load on the busiest port. Required, unless a chain or trace sets it."
    )


@dataclass(kw_only=True)
class EnvironmentSettings(OpticalSettings[Numbers, Names], LoadSettings[Numbers, Names]):
    """The settings of `pure.environment`: a switch and its traffic."""

    buffer: int | Numbers | None = setting(
        None,
        each(PACKETS._replace(check=_buffer)),
        "Packets that an input can hold; further ones are lost.",
        "none, for no limit",
    )


@dataclass(kw_only=True)
class ScheduledSettings(
    SpeedupSetting[Numbers], EnvironmentSettings[Numbers, Names], SchedulerSetting[Names]
):
    """A switch, its traffic and its scheduler."""


@dataclass(kw_only=True)
class SwitchSettings(ScheduledSettings[Numbers, Names]):
    """The same, and whether packets are timed."""

    tails: bool = setting(False, SWITCH, "Also per-packet delays: P50, P95, P99 and the maximum.")


@dataclass(kw_only=True)
class PureSettings(SwitchSettings[Numbers, Names]):
    """The settings of `pure.switch`."""

    capacity: int | None = setting(
        None, PACKETS, "Packets, or messages, per input that the buffers hold."
    )


@dataclass(kw_only=True)
class RecordSettings(ScheduledSettings[Numbers, Names]):
    """The settings of `record`."""

    slots: int = setting(1000, LENGTH, "Slots to run.")
    every: int | None = setting(1, LENGTH, "Slots from one frame to the next.")
    seed: int = setting(0, SEED, "At one seed, all schedulers see the same packets.")
    platform: str | None = setting(None, PLATFORM, "The kind of device.", "JAX's best")


@dataclass(kw_only=True)
class WatchSettings(RecordSettings[Numbers, Names]):
    """The settings of `watch`."""

    default_ports: ClassVar[int] = 16

    ports: int | Numbers | None = setting(
        None, each(PORTS), "Switch size N.", f"{default_ports}, or that of the matrix"
    )
    slots: int = setting(WATCHED_FRAMES, LENGTH, "Slots to run.")
    every: int | None = setting(
        None, LENGTH, "Slots from one frame to the next.", f"what makes {WATCHED_FRAMES} frames"
    )
    out: PathLike | None = setting(
        None, Form("FILE.gif", values.path), "Where to write it.", "for the command, watch.gif"
    )


@dataclass(kw_only=True)
class StoppingSettings(Settings):
    """The settings that say how long a run is."""

    confidence: float = setting(0.98, number(0.5, 0.999999), "Level of every interval.")
    rtol: float | None = setting(
        None, SHARE, "Half-width to reach, as a share of the mean.", f"{DEFAULT_RTOL}; 0 with atol"
    )
    atol: float | None = setting(None, number(0), "Half-width to reach, in the metric's unit.", "0")
    stop_on: str | Sequence[str] | None = setting(
        None,
        each(Form("LIST", _metric_name), values.items),
        "The metrics that must reach it, such as loss_rate or p99_delay.",
        "mean_delay, the means of messages, and every measure",
    )
    min_slots: int | str | None = setting(
        None, Form("T", _min_slots), "Slots to measure at least: a number, or as in 500N^2.", "0"
    )
    max_seconds: float | None = setting(
        None, SECONDS, "Time for each point, without compilation.", f"{DEFAULT_POINT_SECONDS:g}"
    )
    slots: int | None = setting(
        None, LENGTH, "Slots to measure exactly, with no automatic stopping."
    )
    warmup: int | None = setting(
        None, whole(0, limits.MAX_SLOTS), "With slots: those run and dropped first.", "slots / 10"
    )


_MULTIPLIED = (
    *("ports", "load", "burst", "speedup", "buffer", "reconfiguration", "hold", "seed"),
    *("packets", "window"),  # of a drain
)


@dataclass(kw_only=True)
class ExecutionSettings(Settings, Generic[Numbers]):
    """The settings that say how and where a run is made."""

    replicas: int | None = setting(
        None, whole(1, limits.MAX_REPLICAS), "Independent switches per point.", "suits the device"
    )
    estimator: str | None = setting(
        None,
        choice("controlled", "plain"),
        "Whether runs that stop by themselves use control variates.",
        "controlled; plain with flows; or what out already holds",
    )
    seed: int | Numbers = setting(
        0, each(SEED), "At one seed, all schedulers see the same packets. Each seed has its rows."
    )
    out: PathLike | None = setting(
        None, DIRECTORY, "Write DIR/results.csv, and what repeats and resumes the run.", local=True
    )
    same_code: bool = setting(
        False,
        SWITCH,
        "Vouch that your code is what made the results in out. Where a trace cannot show that, "
        "the stored points are otherwise run again and compared.",
        local=True,
    )
    checkpoint_seconds: float = setting(30, number(0), "Time between checkpoints.", local=True)
    platform: str | None = setting(None, PLATFORM, "The kind of device.", "JAX's best", local=True)
    devices: int | None = setting(
        None, whole(1, 1024), "Devices per process.", "every accelerator, or core", local=True
    )
    progress: bool | None = setting(
        None, SWITCH, "Show a progress bar.", "on the command line, in a terminal", local=True
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        values.refuse_too_many(self.combinations)

    @property
    def combinations(self) -> int:
        """The points that its lists of values make, for each scheduler and pattern."""
        lists = (getattr(self, name, None) for name in _MULTIPLIED)
        return math.prod(len(listed) for listed in lists if listed)


@dataclass(kw_only=True)
class EstimateSettings(
    ExecutionSettings[Numbers], StoppingSettings, SwitchSettings[Numbers, Names]
):
    """The settings of `estimate`."""

    flows: bool = setting(
        False, SWITCH, "Also each VOQ's delay, throughput and loss, in flows.csv."
    )
    measure: MeasureLike | Sequence[MeasureLike] | Mapping[str, MeasureLike] | None = setting(
        None,
        Form("LIST", valid=f"Values: {', '.join(MEASURES)}."),
        "Also the mean over slots of a function of one slot: built in, or your own as MODULE:NAME.",
    )
    baseline: SchedulerLike | None = setting(
        None, Form("NAME"), "Also each row's difference from this scheduler, with an interval."
    )


@dataclass(kw_only=True)
class SweepSettings(EstimateSettings[Numbers, Names]):
    """The settings of `sweep`."""

    capacity_from: PathLike | None = setting(None, DIRECTORY, "Results of `qpsjax capacity`.")
    capacity_share: float | Numbers | None = setting(
        None, each(SHARE), "With capacity_from: also run these shares of each maximum stable load."
    )


@dataclass(kw_only=True)
class CapacitySettings(
    ExecutionSettings[Numbers],
    SpeedupSetting[Numbers],
    OpticalSettings[Numbers, Names],
    TrafficSettings[Numbers, Names],
    SchedulerSetting[Names],
):
    """The settings of `capacity`."""

    bracket: float = setting(0.004, number(0.0002, 0.5), "Width of the bracket to reach.")
    max_seconds: float | None = setting(
        None, SECONDS, "Time for each load tried.", f"{DEFAULT_PROBE_SECONDS:g}"
    )


@dataclass
class Tunable(Settings):
    """The two arguments of `tune` that may be given by position."""

    make_scheduler: Callable[[Any], SchedulerLike] = required(
        "From parameters to a scheduler. JAX traces it, so it uses jax.numpy on them."
    )
    parameters: Any = required("Where to start: a pytree of numbers or arrays.")


@dataclass(kw_only=True)
class TuneSettings(
    SpeedupSetting[Numbers], OpticalSettings[Numbers, Names], LoadSettings[Numbers, Names], Tunable
):
    """The settings of `tune`."""

    optimizer: Any = setting(
        None, Form("OPTAX"), "Any of Optax's.", "Adam, at a rate that falls from spread / 2 to 0"
    )
    steps: int = setting(100, whole(1, 50_000), "Updates of the parameters.")
    pairs: int | None = setting(
        None,
        whole(1, 2**16),
        "Pairs of opposite perturbations for each step and workload.",
        "32 on a CPU, and 2048 on an accelerator",
    )
    spread: float = setting(0.2, number(1e-9), "Standard deviation of each perturbation.")
    slots: int = setting(2048, whole(1, 2**20), "Slots that each candidate runs, from empty.")
    rtol: float = setting(DEFAULT_RTOL, number(1e-9, 1), "Precision of the verdict's delays.")
    confidence: float = setting(0.98, number(0.5, 0.999999), "Level of the verdict's intervals.")
    max_seconds: float = setting(300, SECONDS, "Time for the search and the verdict together.")
    seed: int = setting(0, SEED, "Of the packets and the perturbations.")
    platform: str | None = setting(None, PLATFORM, "The kind of device.", "JAX's best")
    devices: int | None = setting(None, whole(1, 1024), "Devices to use.", "all")
    progress: bool = setting(True, SWITCH, "Show a progress bar.")
