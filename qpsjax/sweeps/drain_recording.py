"""From the settings of a drain to the recordings of its first demands."""

import numpy as np

from qpsjax import limits
from qpsjax.engine.devices import find_hardware, to_every_host
from qpsjax.engine.frames import filmed
from qpsjax.errors import InputError
from qpsjax.estimation.draining import Draining
from qpsjax.model.promotion import standard_promotion, without_users_mesh
from qpsjax.results.drains import DrainRecording
from qpsjax.settings.drains import DrainRecordSettings
from qpsjax.settings.schedulers import resolve_all
from qpsjax.sweeps.drains import DrainPoint, points_of

MOST_PAIRS = 2**20  # decisions times ports, in one recording


def points_to_record(settings: DrainRecordSettings) -> list[DrainPoint]:
    """The points that the settings stand for."""
    rule = Draining(confidence=0, rtol=None, least=1, has_window=settings.window is not None)
    return points_of(settings, resolve_all(settings.scheduler), [settings.seed], rule)


@without_users_mesh()
@standard_promotion()
def recorded(point: DrainPoint, platform: str | None) -> DrainRecording:
    """A point's first demand, decision by decision."""
    simulation, demand = point.simulation(find_hardware(platform), 1), point.traffic.numbered([0])
    bound = int(to_every_host(simulation.states.switch.source.lower_bound)[0])
    clocks, backlogs, configurations, darkness = [[0]], [demand.sum(axis=2)], [], []
    for film in filmed(simulation, limits.MAX_SLOTS, every=1):
        count = np.count_nonzero(np.diff(film.slots, prepend=clocks[-1][-1]))  # then it stands
        assert film.configuration is not None and film.is_dark is not None
        clocks.append(film.slots[:count].tolist())
        backlogs.append(film.queues[:count].sum(axis=2))
        configurations.append(film.configuration[:count])
        darkness.append(film.is_dark[:count])
        if count < len(film.slots):
            break
        if sum(map(len, darkness)) * len(demand[0]) > MOST_PAIRS:
            raise InputError(
                f"window: {point.scheduler.name} takes too many decisions to record; give a window "
                f"of at most {clocks[-2][-1]:,} slots, or fewer packets"
            )
    clock, left = np.array([slot for part in clocks for slot in part]), np.concatenate(backlogs)
    dark_slots = np.concatenate(darkness) * point.fabric.reconfiguration
    return DrainRecording(
        **point.columns,
        seed=point.seed,
        demand=demand[0],
        lower_bound=bound,
        makespan=None if left[-1].any() else int(clock[-1]),
        starts=clock[:-1],
        lit_from=np.minimum(clock[:-1] + dark_slots, clock[1:]),
        ends=clock[1:],
        configurations=np.concatenate(configurations),
        sent=-np.diff(left, axis=0),
    )
