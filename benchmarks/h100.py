"""Compile for an H100 that is not there, and read from the result what one slot would launch.

Needs `jax[cuda12]`, with `JAX_PLATFORMS=cpu` and `JAX_SKIP_CUDA_CONSTRAINTS_CHECK=1` set before
JAX is imported.
"""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import jax
from jax.experimental import topologies

# The 80 GB SXM card as XLA's GpuTargetConfigProto; the figures are those in JAX issue 28376.
H100_TARGET_CONFIG = f"""
platform_name: "CUDA"
device_description_str: "NVIDIA H100 80GB HBM3"
runtime_version {{ major: 12 minor: 8 }}
dnn_version_info {{ major: 9 minor: 7 }}
gpu_device_info {{
  cuda_compute_capability {{ major: 9 minor: 0 }}
  driver_version: "12.8.0"
  runtime_version: "12.8.0"
  core_count: 132
  fpus_per_core: 128
  clock_rate_ghz: 1.98

  device_memory_size: 84929347584
  memory_bandwidth: 3352320000000
  l2_cache_size: {50 * 2**20}
  shared_memory_per_core: {228 * 2**10}
  shared_memory_per_block: {48 * 2**10}
  shared_memory_per_block_optin: {227 * 2**10}
  registers_per_core_limit: {2**16}
  registers_per_block_limit: {2**16}

  threads_per_warp: 32
  threads_per_block_limit: 1024
  threads_per_core_limit: 2048
  block_dim_limit_x: {2**31 - 1}
  block_dim_limit_y: {2**16 - 1}
  block_dim_limit_z: {2**16 - 1}
}}
"""

# These only name or order buffers. Any other opcode counts as a launch, so new ones are not missed.
_FREE_OPCODES = frozenset(
    {
        "add-dependency",
        "after-all",
        "bitcast",
        "constant",
        "get-tuple-element",
        "opt-barrier",
        "parameter",
        "tuple",
    }
)
_WRAPPER_OPCODES = frozenset({"call", "async-start"})  # a command buffer is a call
_COPY_OPCODES = frozenset({"copy", "copy-start", "transpose"})

_COMPUTATION = re.compile(r"(?P<entry>ENTRY )?%?(?P<name>[\w.-]+) .*\{$")
_INSTRUCTION = re.compile(
    r"\s+(?:ROOT )?%?[\w.-]+ = (?P<shape>.+?) (?P<opcode>[a-z][\w-]*)\((?P<rest>.*)"
)
_CALLEES = re.compile(
    r"\b(?:calls|to_apply|body|condition|(?:true|false)_computation|branch_computations)"
    r"=(\{[^}]*\}|%?[\w.-]+)"
)


class SlotLoopReport(NamedTuple):
    """What one pass of the slot loop launches. A conditional counts as its costliest branch."""

    kernels_per_slot: int  # with the slot loop's own test, without its inner loops
    inner_loops: int  # at any depth
    inner_loop_kernels: int  # one pass of each inner loop, with its test
    queue_copies_per_slot: int  # one inside an inner loop counts once
    memory_bytes: int


class _Instruction(NamedTuple):
    opcode: str
    result_elements: list[int]
    callees: list[str]


_Computations = dict[str, list[_Instruction]]


class _Work(NamedTuple):
    kernels: int = 0
    loops: int = 0
    loop_kernels: int = 0
    queue_copies: int = 0


def h100_device() -> jax.Device:
    """A device to compile for: put it in the sharding of `jax.ShapeDtypeStruct` arguments."""
    try:
        topology = topologies.get_topology_desc(
            "h100", "cuda", target_config=H100_TARGET_CONFIG, topology="1x1x1"
        )
    except RuntimeError as error:
        raise RuntimeError(
            "compiling for an H100 needs jax[cuda12] installed, JAX_PLATFORMS=cpu and "
            f"JAX_SKIP_CUDA_CONSTRAINTS_CHECK=1 ({error})"
        ) from error
    return topology.devices[0]


def slot_loop_report(compiled: jax.stages.Compiled, queue_elements: int) -> SlotLoopReport:
    """Report on a chunk program: its loops run over pieces, then strides, then slots.

    `queue_elements` is the size of the whole batch of queue matrices, replicas * N * N.
    """
    hlo_text, memory = compiled.as_text(), compiled.memory_analysis()
    if hlo_text is None or memory is None:
        raise ValueError("this backend gives no optimized HLO or no memory analysis")
    memory_bytes = (
        memory.argument_size_in_bytes
        + memory.output_size_in_bytes
        + memory.temp_size_in_bytes
        - memory.alias_size_in_bytes  # a donated argument is also an output
    )
    return report_from_hlo(hlo_text, queue_elements, memory_bytes, depth=2)


def report_from_hlo(
    hlo_text: str, queue_elements: int, memory_bytes: int, depth: int = 0
) -> SlotLoopReport:
    """From optimized HLO. The slot loop is the busiest of those inside `depth` others."""
    computations, entry = _parse(hlo_text)
    loops = list(_outermost_loops(computations, entry))
    for _ in range(depth):
        bodies = [name for loop in loops for name in loop.callees]
        loops = [loop for name in bodies for loop in _outermost_loops(computations, name)]
    passes = [
        _total([_computation_work(computations, name, queue_elements) for name in loop.callees])
        for loop in loops
    ]
    if not passes:
        raise ValueError("the program has no loop: XLA removes a scan of a single slot")
    slot = max(passes, key=lambda work: work.kernels + work.loop_kernels)
    return SlotLoopReport(
        kernels_per_slot=slot.kernels,
        inner_loops=slot.loops,
        inner_loop_kernels=slot.loop_kernels,
        queue_copies_per_slot=slot.queue_copies,
        memory_bytes=memory_bytes,
    )


def _parse(hlo_text: str) -> tuple[_Computations, str]:
    computations: _Computations = {}
    instructions: list[_Instruction] = []
    entry = None
    for line in hlo_text.splitlines():
        if header := _COMPUTATION.match(line):
            instructions = computations[header["name"]] = []
            if header["entry"]:
                entry = header["name"]
        elif instruction := _INSTRUCTION.match(line):
            result_elements = [
                math.prod(map(int, re.findall(r"\d+", dimensions)))
                for dimensions in re.findall(r"\[([^\]]*)\]", instruction["shape"])
            ]
            # Quoted metadata can look like an attribute.
            attributes = re.sub(r'"(?:[^"\\]|\\.)*"', "", instruction["rest"])
            callees = re.findall(r"[\w.-]+", " ".join(_CALLEES.findall(attributes)))
            instructions.append(_Instruction(instruction["opcode"], result_elements, callees))
    if entry is None:
        raise ValueError("the text is not an HLO module: it has no ENTRY computation")
    return computations, entry


def _outermost_loops(computations: _Computations, name: str) -> Iterator[_Instruction]:
    for instruction in computations[name]:
        if instruction.opcode == "while":
            yield instruction
        else:
            for callee in instruction.callees:
                yield from _outermost_loops(computations, callee)


def _computation_work(computations: _Computations, name: str, queue_elements: int) -> _Work:
    return _total(
        [_instruction_work(computations, each, queue_elements) for each in computations[name]]
    )


def _instruction_work(
    computations: _Computations, instruction: _Instruction, queue_elements: int
) -> _Work:
    opcode = instruction.opcode
    if opcode in _FREE_OPCODES or opcode.endswith("-done"):
        return _Work()
    if opcode not in {"while", "conditional", *_WRAPPER_OPCODES}:
        copies = _queue_copies(computations, instruction, queue_elements)
        return _Work(kernels=1, queue_copies=copies)

    parts = [_computation_work(computations, name, queue_elements) for name in instruction.callees]
    if opcode == "conditional":
        return _Work(*map(max, zip(*parts, strict=True)))
    inside = _total(parts)
    if opcode == "while":
        return _Work(
            loops=1 + inside.loops,
            loop_kernels=inside.kernels + inside.loop_kernels,
            queue_copies=inside.queue_copies,
        )
    return inside


def _queue_copies(computations: _Computations, kernel: _Instruction, queue_elements: int) -> int:
    """A transpose is a copy too. A fusion counts only if it writes the copy out to memory."""
    if kernel.opcode in _COPY_OPCODES:
        return int(queue_elements in kernel.result_elements)
    if kernel.opcode != "fusion":
        return 0
    fused_copies = sum(
        _queue_copies(computations, fused, queue_elements)
        for name in kernel.callees
        for fused in computations[name]
    )
    return min(fused_copies, kernel.result_elements.count(queue_elements))


def _total(parts: list[_Work]) -> _Work:
    return _Work(*map(sum, zip(*parts, strict=True)))
