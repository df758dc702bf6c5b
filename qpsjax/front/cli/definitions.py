"""Every command and flag, once. Parsing, `--help` and flags.md all come from here."""

from typing import NamedTuple

from qpsjax import limits
from qpsjax.front.capacities import DEFAULT_BRACKET, DEFAULT_PROBE_SECONDS
from qpsjax.front.runner import DEFAULT_CHECKPOINT_SECONDS
from qpsjax.front.stopping import DEFAULT_CONFIDENCE, DEFAULT_MAX_SECONDS, DEFAULT_RTOL
from qpsjax.front.workloads import DEFAULT_PORTS
from qpsjax.model.patterns import PATTERNS
from qpsjax.model.traffic import ARRIVAL_MODELS


class Flag(NamedTuple):
    name: str
    value: str  # a placeholder; empty for a switch
    help: str


class Command(NamedTuple):
    summary: str
    examples: tuple[str, ...]
    flags: tuple[Flag, ...]
    argument: str = ""


_SCHEDULER = Flag(
    "scheduler", "LIST", "Schedulers from the table below, or MODULE:NAME. Default: qps-3."
)
_LOAD = Flag(
    "load", "LIST", "Load on the busiest port, from 0 to 1. Required, unless a chain sets it."
)
_TRAFFIC = (
    Flag(
        "pattern",
        "LIST",
        f"{', '.join(PATTERNS)}, all, or a matrix file (CSV, TSV, text or .npy). Default: uniform.",
    ),
    Flag(
        "ports",
        "LIST",
        f"Switch size N, from {limits.MIN_PORTS} to {limits.MAX_PORTS}. "
        f"Default: {DEFAULT_PORTS}, or that of the matrix file.",
    ),
    Flag("arrivals", "LIST", f"{', '.join(ARRIVAL_MODELS)}. Default: bernoulli."),
    Flag(
        "burst",
        "LIST",
        f"Mean burst in packets, from 1 to {limits.MAX_BURST}. Required by onoff, onoff_spread, "
        "and markov without a chain.",
    ),
    Flag(
        "chain",
        "FILE",
        "The chain of markov arrivals: a line per state, with its transition probabilities and "
        "then its packets.",
    ),
)
_STOPPING = (
    Flag("confidence", "P", f"Level of every interval. Default: {DEFAULT_CONFIDENCE}."),
    Flag(
        "rtol",
        "X",
        "Stop when the half-width is at most this share of the mean delay. "
        f"Default: {DEFAULT_RTOL}, or 0 if atol is given.",
    ),
    Flag("atol", "SLOTS", "Stop when the half-width is at most this many slots. Default: 0."),
    Flag(
        "min_slots",
        "T",
        "Measure at least this many slots per replica: a number, or as in 500N^2. Default: 0.",
    ),
    Flag(
        "max_seconds",
        "S",
        "Time for each point, without compilation; then its status is budget. "
        f"Default: {DEFAULT_MAX_SECONDS:g}.",
    ),
    Flag("slots", "T", "Measure exactly this many slots per replica, with no automatic stopping."),
    Flag("warmup", "W", "With slots: the slots run and dropped first. Default: a tenth of slots."),
)
_EXTRAS = (
    Flag("tails", "", "Also per-packet delay: P50, P95, P99 with intervals, and the maximum."),
    Flag("baseline", "NAME", "Also each row's difference from this scheduler, with an interval."),
    Flag("capacity_from", "DIR", "Results of `qpsjax capacity`, for capacity_share."),
    Flag(
        "capacity_share",
        "LIST",
        "Also run each scheduler at these shares of its own maximum stable load.",
    ),
)
_FORMAT = Flag("format", "NAME", "What goes to stdout: table, csv or json. Default: table.")
_EXECUTION = (
    Flag(
        "replicas",
        "R",
        f"Independent switches per point, up to {limits.MAX_REPLICAS} and as memory allows. "
        "Default: suited to the device.",
    ),
    Flag("seed", "S", "From 0 to 2^32 - 1. All schedulers see the same packets. Default: 0."),
    _FORMAT,
    Flag("out", "DIR", "Write DIR/results.csv, and what is needed to repeat and resume the run."),
    Flag(
        "checkpoint_seconds",
        "S",
        f"With out: time between checkpoints. Default: {DEFAULT_CHECKPOINT_SECONDS:g}.",
    ),
    Flag("platform", "NAME", "cpu, gpu or tpu. Default: the best that JAX finds."),
    Flag("devices", "K", "Devices per process. Default: every accelerator, or one per core."),
    Flag("distributed", "", "Join the other processes of a Slurm or Open MPI job."),
    Flag("coordinator", "HOST:PORT", "Join other processes by hand: the address of process 0."),
    Flag("processes", "P", "With coordinator: how many processes there are."),
    Flag("process_id", "I", "With coordinator: which one this is, from 0."),
)
# These say where a run happens, not what it is, so a repeat elsewhere leaves them out.
LOCAL_FLAGS = frozenset(flag.name for flag in _EXECUTION) - {"replicas", "seed"}

COMMANDS = {
    "run": Command(
        "Estimate mean delay and throughput, with confidence intervals.",
        (
            "qpsjax run --scheduler=qps-3,islip --pattern=uniform,diagonal --load=0.1:0.7:0.1",
            "qpsjax run --load=0.75 --arrivals=onoff --burst=16 --tails --out=results",
            "qpsjax run --flagfile=sweep.flags",
        ),
        (_SCHEDULER, _LOAD, *_TRAFFIC, *_STOPPING, *_EXTRAS, *_EXECUTION),
    ),
    "capacity": Command(
        "Find the maximum stable load and the saturation throughput.",
        ("qpsjax capacity --scheduler=qps-1 --pattern=all",),
        (
            _SCHEDULER,
            *_TRAFFIC,
            Flag("bracket", "X", f"Width of the bracket to reach. Default: {DEFAULT_BRACKET}."),
            Flag(
                "max_seconds", "S", f"Time for each load tried. Default: {DEFAULT_PROBE_SECONDS:g}."
            ),
            *_EXECUTION,
        ),
    ),
    "bound": Command(
        "Compute the proven bounds for QPS-1, and the output-queued floor.",
        ("qpsjax bound --pattern=uniform --load=0.4 --arrivals=independent",),
        (_LOAD, *_TRAFFIC, _FORMAT),
    ),
    "plot": Command(
        "Draw the results in DIR as PNG and PDF, without running anything.",
        ("qpsjax plot results", "qpsjax plot results --metric=p99_delay --out=figures/tail"),
        (
            Flag("x", "NAME", "load, burst, ports or scheduler. Default: the one that varies."),
            Flag(
                "metric",
                "NAME",
                "mean_delay, p50_delay, p95_delay, p99_delay or throughput. Default: mean_delay.",
            ),
            Flag("bounds", "", "Add QPS-1's proven bound and the output-queued floor."),
            Flag("out", "STEM", "Write STEM.png and STEM.pdf. Default: DIR/plot."),
        ),
        argument="DIR",
    ),
}
