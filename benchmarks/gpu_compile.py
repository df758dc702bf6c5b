"""Compiles the engine for an H100 that is not there, and reports what one slot launches.

    JAX_PLATFORMS=cpu JAX_SKIP_CUDA_CONSTRAINTS_CHECK=1 python -m benchmarks.gpu_compile [NAME...]

The name `models` stands for optical switches, messages, traces and drains. It needs the `cuda`
extra. Nothing is run, so nothing here is a timing.
"""

import re
import sys
import tempfile
from pathlib import Path
from typing import Any

import jax
import numpy as np

from benchmarks.commands import EXAMPLES, ROOT, header, row
from benchmarks.h100 import h100_device, slot_loop_report
from qpsjax import meters
from qpsjax.engine import programs, sizing
from qpsjax.engine.chunks import STRIDE
from qpsjax.engine.introspection import Shapes, inspected
from qpsjax.engine.slots import ProgramSpec, Replica, slots_per_turn
from qpsjax.lowering.options import Strategy, compiler_options
from qpsjax.model.switch import Switch
from qpsjax.model.traffic import Traffic
from qpsjax.schedulers.catalog import SAMPLE
from qpsjax.settings.declared import SweepSettings
from qpsjax.settings.drains import DrainSettings
from qpsjax.sweeps import drains
from qpsjax.sweeps.planning import plan

PORTS, REPLICAS = 64, 4096
_MESSAGES: dict[str, Any] = {"arrivals": "messages", "sizes": "websearch"}


def compile_for_h100(switch: Switch, traffic: Traffic, dumps: str) -> jax.stages.Compiled:
    """A switch's chunk program. XLA writes its working files into `dumps`."""
    table = switch.tabulate(traffic)
    keys = jax.eval_shape(lambda: jax.random.split(jax.random.key(0), REPLICAS))
    start = jax.vmap(lambda key: Replica.of(switch, switch.init(table, key)))
    mesh = jax.sharding.Mesh(np.array([h100_device()]), (programs.REPLICA_AXIS,))
    words, segments = (
        sizing.report_words(switch, table),
        sizing.most_segments(switch, table, REPLICAS),
    )
    spec = ProgramSpec(switch, REPLICAS, STRIDE, words, skips_idle_slots=switch.arrivals.replays)
    lengths = programs.chunk_plan(1, 1, np.ones((1, segments), bool))
    shapes = Shapes.of((lengths, [table], [jax.eval_shape(start, keys)]))
    facts, strategy = inspected(switch, table), Strategy.ACCELERATOR
    lowered = programs.to_compile(programs.chunk, spec, facts, strategy, mesh, shapes).lower(
        strategy
    )
    return lowered.compile(compiler_options("gpu") | {"xla_dump_to": dumps})


def _loops_outside_command_buffers(dumps: str) -> int:
    """Each turn of such a loop is a round trip to the host."""
    (thunks,) = Path(dumps).glob("*thunk_sequence_after_thunk_passes.txt")
    return len(re.findall(r"^\d+: kWhile", thunks.read_text(), re.M))


def _report(label: str, switch: Switch, traffic: Traffic) -> None:
    with tempfile.TemporaryDirectory() as dumps:
        switch = sizing.with_buffers(switch, REPLICAS)
        program = compile_for_h100(switch, traffic, dumps)
        host_loops = _loops_outside_command_buffers(dumps)
    kernels, *counts, memory = slot_loop_report(program, REPLICAS * PORTS * PORTS)
    row(label, f"{kernels / slots_per_turn(switch):g}", *counts, host_loops, memory >> 20)


def report(name: str, controlled: bool = False, **settings: Any) -> None:
    """Prints one scheduler's row."""
    if name == "srpt":
        settings = _MESSAGES | settings
    (point,) = plan(SweepSettings(name, ports=PORTS, load=0.75, **settings)).points
    words = [settings[one] for one in ("hold", "arrivals") if one in settings]
    label = ", ".join([name.removeprefix(f"{ROOT}/"), *words]) + " with controls" * controlled
    _report(label, meters.attached(meters.Request(point.switch, controlled)), point.traffic)


def report_models() -> None:
    """Prints the rows of optical switches, messages, traces and drains."""
    for name, hold in ("mwm", "frame:slots=40"), ("islip", "variable"), ("qps-3", "adaptive"):
        report(name, reconfiguration=10, hold=hold)
    with tempfile.TemporaryDirectory() as folder:
        lines = (f"{port},{port},{port // 2}\n" for port in range(PORTS))
        (trace := Path(folder, "trace.csv")).write_text("time,src,dst\n" + "".join(lines))
        for name in "qps-3", "islip":
            report(name, **_MESSAGES)
            report(name, arrivals="trace", pattern=trace)
    for name, hold in ("eclipse", "none"), ("qps-3", "gated"):
        (point,) = drains.plan(DrainSettings(name, ports=PORTS, packets=1000, hold=hold)).points
        _report(f"{name}, in a drain", point.switch, point.traffic)


def main(names: list[str]) -> None:
    print(f"JAX {jax.__version__}, H100, N = {PORTS}, {REPLICAS} replicas")
    counted = ("kernels per slot", "inner loops", "their kernels", "queue copies", "host loops")
    header("scheduler", *counted, "MiB")
    for name in names or ["qps-1", *SAMPLE, *EXAMPLES.values(), "models"]:
        report_models() if name == "models" else report(name)
        if name == "qps-3":
            report(name, controlled=True)


if __name__ == "__main__":
    main(sys.argv[1:])
