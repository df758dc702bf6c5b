import numpy as np
import pytest

import qpsjax
from qpsjax.results import tables
from tests.conftest import ROOT


@pytest.mark.parametrize("ports", [2, 4, 64])
def test_the_published_limits_on_uniform(ports):
    limits = {"independent": ports - 3 / 2 + 1 / (2 * ports), "bernoulli": (ports - 1) / 2}
    for arrivals, limit in limits.items():
        found = qpsjax.bound(ports=ports, load=0.9, arrivals=arrivals).heavy_traffic_delay
        assert found * 0.1 * 0.9 * ports == pytest.approx(limit)


@pytest.mark.parametrize(
    "settings",
    [
        {"pattern": "diagonal"},
        {"pattern": "hotspot"},
        {"arrivals": "onoff", "burst": 4},
        {"load": 1},
        {"load": 0},
    ],
)
def test_it_is_empty_where_it_does_not_apply(settings):
    assert qpsjax.bound(**{"ports": 4, "load": 0.9} | settings).heavy_traffic_delay is None


@pytest.mark.slow
def test_mwm_is_near_it_on_a_skewed_pattern():
    point = {"pattern": "quasi_diagonal", "ports": 3, "load": 0.99}
    row, limit = qpsjax.estimate("mwm", **point, rtol=0.02), qpsjax.bound(**point)
    # Of a backlog of 94, a packet for each port is of lower order.
    assert row.mean_delay == pytest.approx(limit.heavy_traffic_delay, rel=0.02 + 3 / 94)


def test_it_is_drawn_where_it_holds():
    def drawn(rows, **options):
        (axes,) = qpsjax.plot(rows, bounds=True, **options).axes
        return {line.get_label(): line.get_ydata() for line in axes.lines}

    rows = tables.read_results(ROOT / "runs/heavy_traffic", "")
    scaled, first = drawn(rows, metric="scaled_backlog"), rows[0]
    np.testing.assert_allclose(scaled["Heavy-traffic limit"], 2.625)
    assert scaled["MWM"][0] == pytest.approx((1 - first["load"]) * first["mean_backlog"])
    assert drawn(rows)["Heavy-traffic limit"][-1] == pytest.approx(2.625 / (0.005 * 0.995 * 4))
    optical = drawn([row | {"reconfiguration": 1, "hold": "none"} for row in rows])
    assert "Output-queued floor" in optical and "Heavy-traffic limit" not in optical
