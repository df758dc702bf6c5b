"""Time the authors' two C++ simulators (GitHub, long-gong), unmodified, on uniform Bernoulli load.

Both run in their fastest mode, which counts queue lengths and keeps no packets.
"""

import json
import math
import resource
import signal
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

MEASURED_SECONDS = 1.5
TIMEOUT_SECONDS = 300
SHORT_RUN_SLOTS = 1024

QPS_R_SCHEDULERS: dict[str, dict[str, str | int]] = {
    "qps-1": {"name": "qps", "iterations": 1},
    "qps-3": {"name": "qps", "iterations": 3},
    "islip": {"name": "islip"},
    "mwm": {"name": "maximum_weight"},
    "maximal": {"name": "randomized_maximal"},
}

# Its iSLIP and iLQF run ceil(log2 N) + 1 rounds, one more than ours, and no option changes that.
CPP_PROGRAMS = {
    "islip": "ss_w_islip",
    "mwm": "ss_w_mwm",
    "ilqf": "ss_w_ilqf",
    "serena": "ss_w_serena",
    "qps-islip": "ss_w_qps_islip",
    "qps-serena": "ss_w_qps_serena",
}


class PeerError(RuntimeError):
    """A peer's binary is missing, failed, or is not the program it was taken for."""


def time_qps_r_peer(binary: Path, scheduler: str, ports: int, load: float) -> float | None:
    """Microseconds per slot of switch-simulator-qps-r, or None if it lacks the scheduler.

    `binary` is its `ssched_simulator`.
    """
    if scheduler not in QPS_R_SCHEDULERS:
        return None
    if binary.name in CPP_PROGRAMS.values():
        # It would ignore the experiment and run its default sweep, which takes hours.
        raise PeerError(f"{binary} belongs to switch-simulator-cpp: give ssched_simulator")

    def seconds_for(slots: int) -> float:
        experiment = {
            "type": "queue_length_vs_load",
            "simulator": {
                "name": "IQSwitchSimulator",
                "verbose": -1,
                "num_inputs": ports,
                "num_outputs": ports,
                "load": [load],
                "traffic_patterns": ["uniform"],
                "injection": "bernoulli",
                "switch": {"name": "IQSwitch", "type": "simplified"},
                # Adjacent limits leave its stopping rule no choice of length.
                "least_simulation_efforts": slots - 1,
                "most_simulation_efforts": slots,
            },
            "schedulers": [{**QPS_R_SCHEDULERS[scheduler], "seed": 1}],
        }
        return _processor_seconds(
            binary,
            ["experiment.json"],
            files={"experiment.json": json.dumps(experiment)},
            expected_output="total-queue-length-average",
        )

    return _microseconds_per_slot(seconds_for, slot_multiple=1)


def time_cpp_peer(binary: Path, scheduler: str, ports: int, load: float) -> float | None:
    """Microseconds per slot of switch-simulator-cpp, or None if it lacks the scheduler.

    It has one program per scheduler: `binary` is any one of them, or their build directory.
    They run only multiples of N^2 slots, so timing takes minutes from about N = 256.
    """
    if scheduler not in CPP_PROGRAMS:
        return None
    program = _find_cpp_program(binary, CPP_PROGRAMS[scheduler])
    slots_per_frame = ports * ports

    def seconds_for(slots: int) -> float:
        options = {
            "port": ports,
            "frames": slots // slots_per_frame,
            "traffic": "u",
            "Throughput": load,  # the mode without packets
            "Buffer": ports,  # or an output ignores proposals after its 64th
            "seed": 1,
        }
        arguments = [f"--{name}={value}" for name, value in options.items()]
        return _processor_seconds(program, arguments, files={}, expected_output="elapsed time")

    return _microseconds_per_slot(seconds_for, slot_multiple=slots_per_frame)


def _find_cpp_program(binary: Path, name: str) -> Path:
    if not binary.exists():
        raise PeerError(f"{binary} does not exist: give a built peer program or its directory")
    directory = binary if binary.is_dir() else binary.resolve().parent
    # CMake puts each program in its own subdirectory of the build directory.
    candidates = [directory / name, *directory.glob(f"*/{name}")]
    if binary.is_file():
        candidates += directory.parent.glob(f"*/{name}")
    for candidate in candidates:
        if candidate.is_file():
            return candidate
    raise PeerError(f"found no {name} near {binary}: build that target of switch-simulator-cpp")


def _microseconds_per_slot(seconds_for: Callable[[int], float], slot_multiple: int) -> float:
    """The slope between a short and a long run, in which start-up and the empty start cancel."""

    def round_up(slots: float) -> int:
        return math.ceil(slots / slot_multiple) * slot_multiple

    short_slots = round_up(SHORT_RUN_SLOTS)
    short_seconds = seconds_for(short_slots)
    extra_slots, extra_seconds = short_slots, short_seconds
    while True:
        # Capped, because a run of a few clock ticks says little about the rate.
        growth = min(MEASURED_SECONDS / max(extra_seconds, 1e-6), 200)
        extra_slots = round_up(extra_slots * growth)
        extra_seconds = seconds_for(short_slots + extra_slots) - short_seconds
        if extra_seconds >= MEASURED_SECONDS / 2:
            return 1e6 * extra_seconds / extra_slots
        if extra_slots >= 10**7:
            raise PeerError("the peer's running time does not grow with the number of slots")


def _processor_seconds(
    binary: Path, arguments: list[str], files: dict[str, str], expected_output: str
) -> float:
    """Processor time rather than wall time, so that a busy machine does not slow the peer."""
    with tempfile.TemporaryDirectory() as scratch:
        # The peers write results into the working directory and beside it.
        working_directory = Path(scratch, "run")
        working_directory.mkdir()
        for name, text in files.items():
            (working_directory / name).write_text(text)
        before = _children_processor_seconds()
        try:
            run = subprocess.run(
                [binary.resolve(), *arguments],
                cwd=working_directory,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                errors="replace",
                timeout=TIMEOUT_SECONDS,
            )
        except OSError as error:
            raise PeerError(f"cannot run {binary}: {error.strerror}") from None
        except subprocess.TimeoutExpired:
            raise PeerError(f"{binary} took over {TIMEOUT_SECONDS} s: try fewer ports") from None
        seconds = _children_processor_seconds() - before

    last_output = (run.stderr.strip() or run.stdout.strip() or "no output")[-500:]
    if run.returncode < 0:
        raise PeerError(f"{binary} died ({signal.strsignal(-run.returncode)}): {last_output}")
    if run.returncode > 0:
        raise PeerError(f"{binary} exited with status {run.returncode}: {last_output}")
    if expected_output not in run.stdout:
        raise PeerError(f"{binary} printed no result, so it may be another program: {last_output}")
    return seconds


def _children_processor_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
