"""XLA's options for each platform. The user's `XLA_FLAGS` go before them."""

import contextlib
import os
import re
from pathlib import Path
from typing import Any

import jax

from qpsjax.lowering.forms import Form


def _unless_flagged(options: dict[str, Any]) -> dict[str, Any]:
    flags = os.getenv("XLA_FLAGS", "").strip()
    if flags and not flags.startswith("-"):  # XLA then takes it for a file of flags
        with contextlib.suppress(OSError, ValueError):
            flags = Path(flags).read_text()
    named = re.findall(r"(?<!\S)--(\w+)", flags)
    return {name: value for name, value in options.items() if name not in named}


def compiler_options(platform: str) -> dict[str, Any]:
    """For speed alone. Those that `XLA_FLAGS` names are left out."""
    if platform in ("gpu", "cuda"):
        # Loops too go into CUDA graphs, where no launch and no loop's test waits for the host.
        return _unless_flagged({"xla_gpu_enable_command_buffer": "FUSION,CONDITIONAL,WHILE"})
    # In JAX 0.10 the first pass drops barriers before fusing. The second splits kernels over
    # threads, when each core already has a device of its own.
    passes = "cse_barrier_expander,cpu-parallel-task-assigner"
    if jax.__version_info__ < (0, 12):  # where this pass fails on a loop that kept its barriers
        passes += ",small-while-loop-hoisting"
    options = {"xla_disable_hlo_passes": passes, "xla_cpu_prefer_vector_width": 512}
    return _unless_flagged(options) if platform == "cpu" else {}


def options_for(platform: str, form: Form, has_obstacles: bool) -> dict[str, Any]:
    # At its default of 3, LLVM unrolls short loops before it could vectorise them. But the level
    # also decides the order of a sum of floats, so it stays where there may be one.
    is_lowered = form is Form.ONE_KERNEL and not has_obstacles
    level = {"xla_backend_optimization_level": 2} if is_lowered else {}
    return compiler_options(platform) | _unless_flagged(level)
