"""XLA's options for each platform."""

import os
from typing import Any

import jax

from qpsjax.lowering.forms import Form

_LEVEL = "xla_backend_optimization_level"


def compiler_options(platform: str) -> dict[str, Any]:
    """For speed alone."""
    if platform in ("gpu", "cuda"):
        # Loops too go into CUDA graphs, where no launch and no loop's test waits for the host.
        return {"xla_gpu_enable_command_buffer": "FUSION,CONDITIONAL,WHILE"}
    # In JAX 0.10 the first pass drops barriers before fusing. The second splits kernels over
    # threads, when each core already has a device of its own.
    passes = "cse_barrier_expander,cpu-parallel-task-assigner"
    if jax.__version_info__ < (0, 12):  # where this pass fails on a loop that kept its barriers
        passes += ",small-while-loop-hoisting"
    options = {"xla_disable_hlo_passes": passes, "xla_cpu_prefer_vector_width": 512}
    return options if platform == "cpu" else {}


def options_for(platform: str, form: Form, has_obstacles: bool) -> dict[str, Any]:
    options = compiler_options(platform)
    # At its default of 3, LLVM unrolls short loops before it could vectorise them. But the level
    # also decides the order of a sum of floats, so it stays where there may be one.
    if form is Form.ONE_KERNEL and not has_obstacles and _LEVEL not in os.getenv("XLA_FLAGS", ""):
        options[_LEVEL] = 2
    return options
