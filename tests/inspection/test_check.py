import numpy as np
import pytest

from qpsjax.engine.totals import Totals
from qpsjax.inspection import machine
from qpsjax.model.traffic import ARRIVAL_MODELS
from qpsjax.schedulers.catalog import FAMILIES, SAMPLE


@pytest.mark.parametrize(
    ("flags", "names"), [([], machine.DEFAULT_SCHEDULERS), (["--all"], SAMPLE)]
)
def test_the_cases_hold_every_model_and_if_asked_every_scheduler(flags, names, cli, monkeypatch):
    cases = []
    monkeypatch.setattr(machine, "compare", lambda every, *_: cases.extend(every) or [])
    assert cli("check", *flags)[0] == 0 and len(cases) == len(names)
    found = {case.scheduler.name.removesuffix("-3") for case in cases}
    assert (found >= FAMILIES.keys()) == bool(flags)
    models = {(case.traffic.arrivals, case.traffic.chain is not None) for case in cases}
    assert models == {(name, False) for name in ARRIVAL_MODELS if name != "trace"} | {
        ("markov", True)
    }


@pytest.mark.slow
def test_two_cpu_layouts_agree_and_a_wrong_sum_fails(cli, monkeypatch):
    cases, first_slots = machine.cases, machine._first_slots
    monkeypatch.setattr(machine, "cases", lambda *given: cases(*given)[:1])
    command = ("check", "--scheduler=pim", "--ports=4", "--replicas=8")
    code, out, _ = cli(*command)
    assert code == 0 and "two layouts on the CPU" in out and "equal" in out

    def off_by_one(case, replicas, hardware):
        simulation, totals = first_slots(case, replicas, hardware)
        return simulation, totals.replace({"area": totals["area"] + hardware.is_cpu})

    monkeypatch.setattr(machine, "_first_slots", off_by_one)
    code, out, err = cli(*command)
    assert code == 1 and "DIFFER: area" in out and "do not trust" in err


@pytest.mark.parametrize(
    ("shift", "lost", "found"), [(0, 0, []), (9, 0, ["area"]), (0, 1, ["arrivals"])]
)
def test_floats_may_change_the_delay_only_by_noise(shift, lost, found):
    noise, ones = np.random.default_rng(0).integers(-9, 10, 256), np.ones(256, int)
    first = Totals(1, {"area": 100 * ones, "departures": ones, "backlog": ones})
    second = first.replace({"area": first["area"] + noise + shift, "backlog": ones - lost})
    assert machine.differences(first, second, has_floats=True) == found
