"""From the settings of a recording to its frames."""

import math
from typing import Any

import numpy as np

from qpsjax import forks
from qpsjax.cluster import shares
from qpsjax.engine.devices import find_hardware
from qpsjax.engine.frames import filmed
from qpsjax.errors import InputError
from qpsjax.estimation.rules import Fixed
from qpsjax.lowering import tracing
from qpsjax.model.promotion import standard_promotion, without_users_mesh
from qpsjax.results.recording import Recording
from qpsjax.settings.declared import RecordSettings
from qpsjax.settings.schedulers import resolve_all
from qpsjax.settings.workloads import one_fabric, one_traffic
from qpsjax.sweeps.points import Point

_MEMORY_SHARE = 0.5  # of what is free


def points_of(settings: RecordSettings) -> list[Point]:
    """The points to record, one for each scheduler."""
    forks.refuse_if_stranded()
    (workload, traffic), fabric = one_traffic(settings), one_fabric(settings)
    rule = Fixed(slots=settings.slots, warmup=0, confidence=0)
    same = workload, traffic.load, rule, settings.seed, fabric, tracing.new_code_version()
    return [Point(scheduler, *same) for scheduler in resolve_all(settings.scheduler)]


def check_frames(slots: int, every: int, most: int, reason: str) -> None:
    """Refuses more frames than `most`, and says which `every` would do."""
    if (count := math.ceil(slots / every)) > most:
        remedy = f"every={math.ceil(slots / most)} would do" if most else "use fewer ports"
        raise InputError(f"every: {count:,} frames are too many, as {reason}; {remedy}")


def _recorded(point: Point, slots: int, every: int, platform: str | None) -> Recording:
    simulation = point.simulation(find_hardware(platform), replicas=1)
    arrays: dict[str, Any] = {}
    done = 0
    for film in filmed(simulation, slots, every):
        for name, part in film._asdict().items():
            if part is None:
                continue
            if name not in arrays:
                kind = np.int64 if name in ("slots", "backlog") else part.dtype
                arrays[name] = np.empty((math.ceil(slots / every), *part.shape[1:]), kind)
            arrays[name][done : done + len(part)] = part
        done += len(film.backlog)
    return Recording(**point.columns, seed=point.seed, **arrays)


@without_users_mesh()
@standard_promotion()
def recordings(
    points: list[Point], slots: int, every: int, platform: str | None
) -> list[Recording]:
    """The recording of each point, if all fit in memory."""
    ports, phases = points[0].switch.ports, math.ceil(points[0].fabric.speedup)
    frame_bytes = len(points) * 4 * (ports**2 + (phases + 1) * ports + 6)
    needed, free = frame_bytes * math.ceil(slots / every), _MEMORY_SHARE * shares.memory()
    if needed > free:
        reason = (
            f"they need {needed / 2**30:,.1f} GiB of memory, and {free / 2**30:.1f} can be spared"
        )
        # With a margin, since what is free changes.
        check_frames(slots, every, int(0.9 * free // frame_bytes), reason)
    return [_recorded(point, slots, every, platform) for point in points]
