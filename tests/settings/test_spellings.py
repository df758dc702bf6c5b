"""One value has one spelling, and a slip gets words that say what to do."""

import jax.numpy as jnp
import numpy as np
import pytest

import qpsjax
from qpsjax import values
from qpsjax.settings import importing
from qpsjax.settings.declared import SweepSettings

SHORT = {"ports": 3, "slots": 200, "replicas": 2}
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@pytest.mark.parametrize(
    "loads", [np.linspace(0.1, 0.7, 7), np.arange(0.1, 0.75, 0.1), jnp.linspace(0.1, 0.7, 7)]
)
def test_a_calculated_load_is_the_decimal_that_was_meant(loads):
    assert SweepSettings(load=loads).load == [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]
    assert SweepSettings(load=[1 / 3, 1 - 0.99]).load == [1 / 3, 0.01]


def test_a_load_that_was_stored_in_its_long_spelling_is_found_again(tmp_path, monkeypatch):
    with monkeypatch.context() as as_in_earlier_releases:
        as_in_earlier_releases.setattr(values, "ROUNDING_STEPS", 0)
        stored = qpsjax.sweep("rotor", load=0.1 * 3, out=tmp_path, **SHORT)
    assert stored[0].load != 0.3
    assert qpsjax.sweep("rotor", load=[0.3, 0.1 * 3], out=tmp_path, **SHORT) == stored


def test_an_unknown_keyword_names_the_function():
    with pytest.raises(TypeError, match=r"^plot\(\) got .*'metrc'; did you mean 'metric'"):
        qpsjax.plot([], metrc="throughput")


def test_too_many_points_are_refused_from_the_lengths_of_the_lists():
    with pytest.raises(qpsjax.InputError, match="at most 100000 points"):
        SweepSettings(load=0.5, ports="2:11:1", reconfiguration="1:1000:1", buffer="1:1000:1")


def test_a_measure_of_a_state_that_the_baseline_lacks():
    rotor = qpsjax.Scheduler(jnp.arange, lambda outputs, key, _: (jnp.roll(outputs, 1), outputs))
    first = {"first": lambda slot: slot.scheduler_state[0]}
    with pytest.raises(qpsjax.InputError, match="built-in islip has no scheduler_state"):
        qpsjax.sweep(rotor, load=0.3, measure=first, baseline="islip", **SHORT)


@pytest.mark.parametrize(("name", "view"), [("ocf", "ages"), ("eclipse", "reconfiguration")])
def test_a_step_around_a_built_in_is_told_what_to_pass_on(name, view):
    inner = qpsjax.scheduler(name)
    wrapped = qpsjax.Scheduler(
        inner.init, lambda s, key, q, arrivals: inner.step(s, key, q, arrivals)
    )
    with pytest.raises(qpsjax.InputError, match=f"pass it on as {view}={view}"):
        qpsjax.estimate(wrapped, load=0.4, **SHORT)


def test_each_file_finds_its_own_neighbours(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)  # which puts the path back afterwards
    for rounds in 2, 3:
        (folder := tmp_path / str(rounds)).mkdir()
        (folder / "neighbour.py").write_text(f"ROUNDS = {rounds}")
        (folder / "mine.py").write_text("from neighbour import ROUNDS")
    found = [importing.load("scheduler", f"{tmp_path}/{k}/mine.py:ROUNDS", "") for k in (2, 3, 2)]
    assert found == [2, 3, 2]
