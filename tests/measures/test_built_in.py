import numpy as np
import pytest

import qpsjax
from qpsjax.measures import MEASURES

POINT = {"ports": 5, "load": 0.8, "pattern": "diagonal", "slots": 600}


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("fabric", [{}, {"speedup": 1.5}, {"reconfiguration": 2}], ids=str)
def test_each_is_the_mean_over_a_recording(fabric):
    row = qpsjax.estimate("islip", **POINT, **fabric, warmup=0, replicas=1, measure=list(MEASURES))
    film = qpsjax.record("islip", **POINT, **fabric)
    changes = np.diff(film.outputs, axis=0, prepend=-1) != 0
    assert {name: found.mean for name, found in row.measures.items()} == {
        "matching_size": (film.outputs >= 0).sum() / 600,
        "matching_changes": changes.sum() / 600,
        "longest_queue": film.queues.max(axis=(1, 2)).mean(),
    }
