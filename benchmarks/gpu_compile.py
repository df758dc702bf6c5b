"""Compiles the engine for an H100 that is not there, and reports what one slot launches.

    JAX_PLATFORMS=cpu JAX_SKIP_CUDA_CONSTRAINTS_CHECK=1 python -m benchmarks.gpu_compile [NAME...]

It needs the `cuda` extra. Nothing is run, so nothing here is a timing.
"""

import sys

import jax
import numpy as np

from benchmarks.h100 import h100_device, slot_loop_report
from qpsjax.engine import programs, sizing, stalls
from qpsjax.engine.chunks import STRIDE
from qpsjax.model.arrivals import arrival_model
from qpsjax.model.patterns import named_pattern
from qpsjax.model.schedulers.catalog import builtin
from qpsjax.model.switch import Switch
from qpsjax.model.traffic import Traffic

PORTS, REPLICAS = 64, 4096
SCHEDULERS = (
    *("qps-1", "qps-3", "qps-3:sampler=gumbel", "islip", "mwm", "pim", "ilqf", "maximal"),
    *("serena", "qps-islip", "qps-serena"),
)


def compile_for_h100(name: str) -> jax.stages.Compiled:
    traffic = Traffic("bernoulli", named_pattern("uniform", PORTS), 0.75)
    switch = Switch(builtin(name), arrival_model(traffic), PORTS, trusted=True)
    switch = sizing.with_buffers(switch, REPLICAS)
    table = switch.arrivals.tabulate(traffic)
    keys = jax.eval_shape(lambda: jax.random.split(jax.random.key(0), REPLICAS))
    start = jax.vmap(lambda key: programs.Replica(switch.init(table, key), stalls.empty(PORTS)))
    mesh = jax.sharding.Mesh(np.array([h100_device()]), (programs.REPLICA_AXIS,))
    shape = programs.Shape(switch, REPLICAS, STRIDE, bins=0)
    orders = programs.orders(1, 1, np.ones((1, sizing.most_pieces(switch, REPLICAS)), bool))
    arguments = orders, [table], [jax.eval_shape(start, keys)]
    return programs.compiled(programs.chunk_program, shape, mesh, *arguments)


def main(names: list[str]) -> None:
    print(f"JAX {jax.__version__}, H100, N = {PORTS}, {REPLICAS} replicas, bernoulli arrivals\n")
    print("| scheduler | kernels per slot | inner loops | their kernels | queue copies | MiB |")
    print("| --- | --- | --- | --- | --- | --- |")
    for name in names or SCHEDULERS:
        *counts, memory = slot_loop_report(compile_for_h100(name), REPLICAS * PORTS * PORTS)
        print("|", " | ".join(map(str, [name, *counts, memory >> 20])), "|", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
