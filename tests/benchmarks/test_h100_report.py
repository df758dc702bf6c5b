"""The HLO parser behind the H100 report. Needs no CUDA."""

import jax
import jax.numpy as jnp
import pytest

from benchmarks.h100 import SlotLoopReport, report_from_hlo, slot_loop_report

QUEUE_ELEMENTS = 2 * 4 * 4

MODULE = """\
HloModule toy, is_scheduled=true, entry_computation_layout={(s32[2,4,4]{2,1,0})->s32[]}

%fused_add (p: s32[2,4,4]) -> s32[2,4,4] {
  %p = s32[2,4,4]{2,1,0} parameter(0)
  %twice = s32[2,4,4]{2,1,0} add(%p, %p)
  ROOT %thrice = s32[2,4,4]{2,1,0} add(%twice, %p)
}

%fused_copy (p: s32[2,4,4]) -> s32[2,4,4] {
  %p = s32[2,4,4]{2,1,0} parameter(0)
  ROOT %copy.1 = s32[2,4,4]{2,1,0} copy(%p)
}

%fused_transposed_read (p: s32[2,4,4]) -> s32[1,4,4] {
  %p = s32[2,4,4]{2,1,0} parameter(0)
  %flipped = s32[2,4,4]{2,1,0} transpose(%p), dimensions={0,2,1}
  ROOT %first = s32[1,4,4]{2,1,0} slice(%flipped), slice={[0:1], [0:4], [0:4]}
}

%less (a: s32[], b: s32[]) -> pred[] {
  %a = s32[] parameter(0)
  %b = s32[] parameter(1)
  ROOT %lt = pred[] compare(%a, %b), direction=LT
}

%one_kernel (p: s32[2,4,4]) -> s32[2,4,4] {
  %p = s32[2,4,4]{2,1,0} parameter(0)
  ROOT %sum = s32[2,4,4]{2,1,0} fusion(%p), kind=kLoop, calls=%fused_add
}

%two_kernels (p: s32[2,4,4]) -> s32[2,4,4] {
  %p = s32[2,4,4]{2,1,0} parameter(0)
  %copy.2 = s32[2,4,4]{2,1,0} copy(%p)
  ROOT %sum = s32[2,4,4]{2,1,0} fusion(%copy.2), kind=kLoop, calls=%fused_add
}

%keep_going (p: s32[2,4,4]) -> pred[] {
  %p = s32[2,4,4]{2,1,0} parameter(0)
  ROOT %go = pred[] custom-call(%p), custom_call_target="any"
}

%looping (p: s32[2,4,4]) -> s32[2,4,4] {
  %p = s32[2,4,4]{2,1,0} parameter(0)
  ROOT %deep = s32[2,4,4]{2,1,0} while(%p), condition=%keep_going, body=%one_kernel
}

%slot (q: s32[2,4,4]) -> s32[2,4,4] {
  %q = s32[2,4,4]{2,1,0} parameter(0)
  %zero = s32[] constant(0)
  %flat = s32[32]{0} bitcast(%q)
  %pair = (s32[], /*index=1*/s32[32]{0}) tuple(%zero, %flat)
  %row = s32[32]{0} get-tuple-element(%pair), index=1
  %under_test = INSTRUCTION
  ROOT %next = s32[2,4,4]{2,1,0} fusion(%q), kind=kLoop, calls=%fused_add
}

%run_slots (q: s32[2,4,4]) -> s32[2,4,4] {
  %q = s32[2,4,4]{2,1,0} parameter(0)
  ROOT %slots = s32[2,4,4]{2,1,0} while(%q), condition=%keep_going, body=%slot
}

ENTRY %main.1 (q: s32[2,4,4]) -> s32[2,4,4] {
  %q = s32[2,4,4]{2,1,0} parameter(0)
  %once = s32[2,4,4]{2,1,0} copy(%q)
  %set_up = s32[2,4,4]{2,1,0} while(%once), condition=%keep_going, body=%one_kernel
  ROOT %result = s32[2,4,4]{2,1,0} call(%set_up), to_apply=%run_slots
}
"""
KERNELS_AROUND_INSTRUCTION = 2  # the loop's test and %next
QUEUES = "s32[2,4,4]{2,1,0}"


@pytest.mark.parametrize(
    ("instruction", "kernels", "loops", "loop_kernels", "copies"),
    [
        (f"{QUEUES} bitcast(%row)", 0, 0, 0, 0),
        (f"{QUEUES} fusion(%q), kind=kLoop, calls=%fused_add", 1, 0, 0, 0),
        ("s32[32]{0} sort(%row), dimensions={0}, to_apply=%less", 1, 0, 0, 0),
        ('(s32[32]{0}, u8[9]{0}) custom-call(%row), custom_call_target="sort"', 1, 0, 0, 0),
        ("s32[] copy(%zero)", 1, 0, 0, 0),
        ("s32[32]{0} copy(%row)", 1, 0, 0, 1),
        (f"{QUEUES} fusion(%q), kind=kLoop, calls=%fused_copy", 1, 0, 0, 1),
        ("s32[1,4,4]{2,1,0} fusion(%q), kind=kLoop, calls=%fused_transposed_read", 1, 0, 0, 0),
        (f"{QUEUES} call(%q), to_apply=%two_kernels", 2, 0, 0, 1),
        (f'{QUEUES} call(%q), to_apply=%one_kernel, metadata={{op_name="body=x"}}', 1, 0, 0, 0),
        (f"(({QUEUES}), {QUEUES}) async-start(%q), calls=%two_kernels", 2, 0, 0, 1),
        (f"{QUEUES} async-done(%pair)", 0, 0, 0, 0),
        (
            f"{QUEUES} conditional(%zero, %q, %q), "
            "branch_computations={%one_kernel, %two_kernels}",
            *(2, 0, 0, 1),
        ),
        (
            f"{QUEUES} conditional(%zero, %q, %q), "
            "true_computation=%looping, false_computation=%one_kernel",
            *(1, 1, 2, 0),
        ),
        (f"{QUEUES} while(%q), condition=%keep_going, body=%two_kernels", 0, 1, 3, 1),
        (f"{QUEUES} while(%q), condition=%keep_going, body=%looping", 0, 2, 3, 0),
    ],
)
def test_what_one_instruction_adds_to_a_slot(
    instruction: str, kernels: int, loops: int, loop_kernels: int, copies: int
) -> None:
    report = report_from_hlo(MODULE.replace("INSTRUCTION", instruction), QUEUE_ELEMENTS, 7)
    assert report == SlotLoopReport(
        KERNELS_AROUND_INSTRUCTION + kernels, loops, loop_kernels, copies, memory_bytes=7
    )


def test_reads_what_the_installed_xla_prints() -> None:
    def slot(queues: jax.Array, _: None) -> tuple[jax.Array, None]:
        return jax.lax.while_loop(lambda q: q.sum() > 9, lambda q: q // 2, queues + 1), None

    def stride(queues: jax.Array, _: None) -> tuple[jax.Array, None]:
        return jax.lax.scan(slot, queues, length=32)

    def piece(queues: jax.Array, _: None) -> tuple[jax.Array, None]:
        return jax.lax.scan(stride, queues, length=9)

    run = jax.jit(lambda queues: jax.lax.scan(piece, queues, length=100)[0])
    report = slot_loop_report(run.lower(jnp.zeros((2, 4, 4), jnp.int32)).compile(), QUEUE_ELEMENTS)
    assert report.kernels_per_slot > 0
    assert report.inner_loops == 1
    assert report.memory_bytes >= 2 * 4 * QUEUE_ELEMENTS


def test_a_program_without_a_loop_is_refused() -> None:
    with pytest.raises(ValueError, match="no loop"):
        slot_loop_report(jax.jit(jnp.sin).lower(1.0).compile(), QUEUE_ELEMENTS)


def test_other_text_is_refused() -> None:
    with pytest.raises(ValueError, match="no ENTRY"):
        report_from_hlo("module @jit_run {\n}", QUEUE_ELEMENTS, 0)
