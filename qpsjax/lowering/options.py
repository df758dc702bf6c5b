"""How a program is compiled: the strategy of its rewrite, and XLA's options."""

import contextlib
import enum
import functools
import os
import re
from collections.abc import Iterator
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


_COMMAND_BUFFER = "xla_gpu_enable_command_buffer"
# Where XLA's serialized `CompileOptionsProto` has that option, as protobuf field numbers:
# executable_build_options, debug_options, xla_gpu_enable_command_buffer.
_COMMAND_BUFFER_FIELDS = (3, 3, 258)


def _unless_flagged(options: dict[str, Any]) -> dict[str, Any]:
    """The options that the user's `XLA_FLAGS` do not set."""
    flags = os.getenv("XLA_FLAGS", "").strip()
    if flags and not flags.startswith("-"):  # XLA then takes it for a file of flags
        with contextlib.suppress(OSError, ValueError):
            flags = Path(flags).read_text()
    named = re.findall(r"(?<!\S)--(\w+)", flags)
    return {name: value for name, value in options.items() if name not in named}


def _varint(stream: Iterator[int]) -> int:
    byte = next(stream)
    return byte if byte < 128 else byte - 128 + 128 * _varint(stream)


def _protobuf_field(message: bytes, wanted: int) -> bytes:
    """The content of a nested or repeated field. Raises `StopIteration` if there is none."""
    stream = iter(message)
    while True:
        number, wire_type = divmod(_varint(stream), 8)
        if wire_type == 0:
            _varint(stream)
            continue
        length = {1: 8, 5: 4}.get(wire_type) or _varint(stream)
        content = bytes([next(stream) for _ in range(length)])
        if number == wanted:
            return content


@functools.cache
def _commands_in_graphs_by_default() -> list[str]:
    """The kinds of command that this XLA puts into CUDA graphs, by their numbers.

    A compiler option can only replace that list, which changes between releases and has no name
    in Python. So it is read from the serialized defaults.
    """
    try:
        from jax.extend.backend import get_compile_options

        defaults = get_compile_options(num_replicas=1, num_partitions=1).SerializeAsString()
        return list(map(str, functools.reduce(_protobuf_field, _COMMAND_BUFFER_FIELDS, defaults)))
    except (ImportError, AttributeError, TypeError, StopIteration):
        return ["FUSION", "CONDITIONAL"]  # what a slot needs


def is_cuda(platform: str) -> bool:
    """Whether a platform is CUDA. JAX calls every maker's card "gpu", but its plugins differ."""
    if platform != "gpu":
        return platform == "cuda"
    from importlib import metadata  # slow to import

    return all("cuda" in plugin.name for plugin in metadata.entry_points(group="jax_plugins"))


def compiler_options(platform: str) -> dict[str, Any]:
    """XLA's options that make a simulation fast on a platform, for `jax.jit(compiler_options=)`.

    Those that `XLA_FLAGS` names are left out. A GPU that does not use CUDA gets none.
    """
    if is_cuda(platform):
        # Loops too go into CUDA graphs, where no launch and no loop's test waits for the host.
        commands = [*_commands_in_graphs_by_default(), "WHILE"]
        return _unless_flagged({_COMMAND_BUFFER: ",".join(commands)})
    # In JAX 0.10 the first pass drops barriers before fusing. The second splits kernels over
    # threads, when each core already has a device of its own.
    passes = "cse_barrier_expander,cpu-parallel-task-assigner"
    if jax.__version_info__ < (0, 12):  # where this pass fails on a loop that kept its barriers
        passes += ",small-while-loop-hoisting"
    options = {"xla_disable_hlo_passes": passes, "xla_cpu_prefer_vector_width": 512}
    return _unless_flagged(options) if platform == "cpu" else {}


def options_for(platform: str, strategy: Strategy, has_obstacles: bool) -> dict[str, Any]:
    """The options for speed of one of the engine's programs."""
    # At its default of 3, LLVM unrolls short loops before it could vectorise them. But the level
    # also decides the order of a sum of floats, so it stays where there may be one.
    is_fully_rewritten = strategy is Strategy.ONE_KERNEL and not has_obstacles
    level = {"xla_backend_optimization_level": 2} if is_fully_rewritten else {}
    return compiler_options(platform) | _unless_flagged(level)


def options_to_compile_alone(platform: str) -> dict[str, Any]:
    """The options that keep a process from waiting for the others of its job while it compiles.

    By default XLA divides the autotuning of a GPU program among the processes, and each waits up
    to a day for the others' results. One that finds the program in its cache, or fails to compile
    it, never sends its part. So `XLA_FLAGS` cannot override these.
    """
    is_job_on_gpus = platform != "cpu" and jax.process_count() > 1
    return {"xla_gpu_shard_autotuning": False} if is_job_on_gpus else {}
