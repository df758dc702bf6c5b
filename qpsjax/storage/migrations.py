"""Brings what an earlier release stored to today's form."""

import math
import re
from typing import Any

import numpy as np

from qpsjax import values
from qpsjax.engine import sizing
from qpsjax.model import bitsets
from qpsjax.model.arrivals.per_voq import MAX_ACTIVE
from qpsjax.model.switch import Switch

Arrays = dict[str, np.ndarray]
FROM_A_MODEL, FROM_A_TRACE = "from a model", "from a trace"  # A directory has one kind of arrivals.
ANY_CONTEXT = "{}"  # in the record of code whose digest is the same wherever it runs
_OLD_CODE = re.compile(r"((?:scheduler|arrival process|measure) .*) @.*jax .*, qpsjax .*", re.S)


def _listed(is_on: np.ndarray) -> np.ndarray:
    """(replicas, N, N) flags to each input's column of outputs."""
    order = np.argsort(~is_on, axis=2, kind="stable")[:, :, :MAX_ACTIVE]
    rows = np.where(np.take_along_axis(is_on, order, axis=2), order, -1)
    return rows.swapaxes(1, 2).astype(np.int32)


def _pool(queues: np.ndarray, capacity: int) -> np.ndarray:
    replicas, ports, _ = queues.shape
    outputs = np.zeros((replicas, capacity + 1, ports), np.int16)
    for replica, source in np.ndindex(replicas, ports):
        packets = np.repeat(np.arange(ports), queues[replica, source])
        outputs[replica, : len(packets), source] = packets
    return outputs.reshape(replicas, -1)


def _lacks_pool(switch: Switch) -> bool:
    """In format 1, QPS kept none under models with several packets per input."""
    is_listed = not (switch.arrivals.one_per_input or switch.arrivals.dense)
    return is_listed and switch.trusted and switch.scheduler.reserve is not None


def capacity_of_format_1(header: dict[str, Any], backlog: np.ndarray, switch: Switch) -> int:
    """The capacity with which such a checkpoint resumes."""
    capacity = header["capacity"]
    if _lacks_pool(switch):
        capacity = capacity or sizing.with_buffers(switch, len(backlog)).capacity
        while capacity < backlog.max():
            capacity = sizing.larger_capacity(capacity)
    return capacity


def from_format_1(state: Arrays, switch: Switch, capacity: int) -> None:
    """Adds the watch for stalls, and any missing pool. `markov` had a flag per VOQ."""
    queues, backlog, slot = state[".queues"], state[".backlog"], state[".slot"]
    state[".served"] = np.zeros(
        (len(queues), bitsets.words_for(switch.ports), switch.ports), np.uint32
    )
    state[".since"] = np.broadcast_to(slot[:, None, None], queues.shape)
    if ".source" in state and state[".source"].dtype == bool:
        state[".source"] = _listed(state[".source"])
    if _lacks_pool(switch):
        state[".scheduler.outputs"], state[".scheduler.sizes"] = _pool(queues, capacity), backlog


def from_format_2(state: Arrays, switch: Switch) -> None:
    """Adds the watch on how long a user's scheduler keeps its matchings, and pads a trace's log."""
    if (log := state.get(".messages.log")) is not None and (kind := switch.arrivals.messages):
        state[".messages.log"] = np.pad(log, ((0, 0), (0, kind.entries - log.shape[1])))
    for name in ("kept_output", "current_stay", "previous_stay"):
        state.setdefault(f".{name}", np.zeros_like(state[".backlog"]))


def from_format_3(state: Arrays, switch: Switch) -> None:
    """Adds the count of packets that a user's scheduler has yet to hear of, under a hold."""
    if switch.keeps_pending:
        state[".pending"] = np.zeros_like(state[".queues"])


def earlier_spellings(number: float | None) -> list[float]:
    """The floats that now count as this load or burst, and up to format 3 named other points."""
    if not number:
        return []
    steps = range(-values.ROUNDING_STEPS, values.ROUNDING_STEPS + 1)
    return [float(np.float32(number)), *(number + step * math.ulp(number) for step in steps)]


def bring_manifest_up_to_date(stored: dict[str, Any]) -> None:
    """Adds what went without saying, and drops the digests of code that formats 1 to 3 had."""
    settings, inputs = stored["settings"], stored["inputs"]
    settings.setdefault("estimator", "plain")  # format 1 had no other
    is_trace = settings.get("slots") is None and settings.get("rtol") is None
    settings.setdefault("arrivals", FROM_A_TRACE if is_trace else FROM_A_MODEL)
    code = stored.setdefault("code", {})
    for key in list(inputs):
        if old := _OLD_CODE.fullmatch(key):
            name, digest = old[1], inputs.pop(key)
            inputs.setdefault(f"{name} @origin", "own")  # which format 1 did not record
            is_a_name = not re.fullmatch("[0-9a-f]{64}", digest)  # of a built-in, under a label
            code[name] = {
                "circumstances": None,
                "traces": {ANY_CONTEXT: digest if is_a_name else None},
            }
