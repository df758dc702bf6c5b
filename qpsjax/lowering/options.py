"""How a program is compiled: the strategy of its rewrite, and XLA's options."""

import contextlib
import enum
import os
import re
from pathlib import Path
from typing import Any

import jax


class Strategy(enum.Enum):
    """A way to rewrite a program before XLA compiles it. They differ in speed alone."""

    ONE_KERNEL = enum.auto()  # for a CPU, where calling a kernel costs as much as its work
    ACCELERATOR = enum.auto()  # where computing a value again is cheaper than another kernel
    PORTABLE = enum.auto()  # for any platform, and for `jax.export`
    PLAIN = enum.auto()  # as it was written

    @property
    def fallback(self) -> "Strategy | None":
        """The strategy to try if XLA refuses this one."""
        return {Strategy.ONE_KERNEL: Strategy.PORTABLE, Strategy.PLAIN: None}.get(
            self, Strategy.PLAIN
        )


def _unless_flagged(options: dict[str, Any]) -> dict[str, Any]:
    """The options that the user's `XLA_FLAGS` do not set."""
    flags = os.getenv("XLA_FLAGS", "").strip()
    if flags and not flags.startswith("-"):  # XLA then takes it for a file of flags
        with contextlib.suppress(OSError, ValueError):
            flags = Path(flags).read_text()
    named = re.findall(r"(?<!\S)--(\w+)", flags)
    return {name: value for name, value in options.items() if name not in named}


def is_cuda(platform: str) -> bool:
    """Whether a platform is CUDA. JAX calls every maker's card "gpu", but its plugins differ."""
    if platform != "gpu":
        return platform == "cuda"
    from importlib import metadata  # slow to import

    return all("cuda" in plugin.name for plugin in metadata.entry_points(group="jax_plugins"))


def compiler_options(platform: str) -> dict[str, Any]:
    """XLA's options that make a simulation fast on a platform, for `jax.jit(compiler_options=)`.

    Those that `XLA_FLAGS` names are left out. An accelerator gets none.
    """
    if platform != "cpu":
        return {}
    # In JAX 0.10 the first pass drops barriers before fusing. The second splits kernels over
    # threads, when each core already has a device of its own.
    passes = "cse_barrier_expander,cpu-parallel-task-assigner"
    if jax.__version_info__ < (0, 12):  # where this pass fails on a loop that kept its barriers
        passes += ",small-while-loop-hoisting"
    options = {"xla_disable_hlo_passes": passes, "xla_cpu_prefer_vector_width": 512}
    return _unless_flagged(options)


def options_for(platform: str, strategy: Strategy, has_obstacles: bool) -> dict[str, Any]:
    """The options for speed of one of the engine's programs."""
    # At its default of 3, LLVM unrolls short loops before it could vectorise them. But the level
    # also decides the order of a sum of floats, so it stays where there may be one.
    is_fully_rewritten = strategy is Strategy.ONE_KERNEL and not has_obstacles
    level = {"xla_backend_optimization_level": 2} if is_fully_rewritten else {}
    options = compiler_options(platform) | _unless_flagged(level)
    if has_obstacles and "xla_disable_hlo_passes" in options:
        # It would hand one of several kernels a constant table, on which XLA may abort.
        options["xla_disable_hlo_passes"] += ",while-loop-constant-sinking"
    return options


def required_options(platform: str, scatters_floats: bool) -> dict[str, Any]:
    """The options without which a GPU's run would go wrong. `XLA_FLAGS` cannot override them."""
    options = {}
    if platform != "cpu" and jax.process_count() > 1:
        # XLA would divide the autotuning among the processes, and each would wait up to a day for
        # the others. One that finds the program in its cache never sends its part.
        options["xla_gpu_shard_autotuning"] = False
    if platform != "cpu" and scatters_floats:
        # Atomic additions come in any order, so a sum of floats would differ from run to run.
        options["xla_gpu_deterministic_ops"] = True
    return options
