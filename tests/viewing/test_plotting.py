import io
import subprocess
import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from PIL import Image

import qpsjax
from tests.conftest import ROOT

RUNS = ROOT / "runs"


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("capacity_vs_speedup", {}),
        ("capacity", {}),
        ("bounds", {"bounds": True}),
        ("delay_vs_ports", {"metric": "throughput", "x": "ports"}),
    ],
)
def test_the_library_draws_what_the_command_does(name, options, cli, tmp_path):
    flags = [f"--{flag}={value}" for flag, value in options.items()]
    assert cli("plot", RUNS / name, *flags, f"--out={tmp_path}/command")[0] == 0
    assert isinstance(qpsjax.plot(RUNS / name, **options, out=tmp_path / "library"), Figure)
    assert (tmp_path / "library.png").read_bytes() == (tmp_path / "command.png").read_bytes()


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_flows_and_matrices_are_heat_maps():
    matrix = np.array([[2.0, 1], [0, 1]])
    row = qpsjax.estimate("islip", pattern=matrix, load=0.5, flows=True, slots=2000, replicas=2)
    maps = (
        one.axes[0].images[-1].get_array()
        for one in (qpsjax.plot(row, flows=True), qpsjax.plot(matrix))
    )
    for shown, values in zip(maps, (row.flows.mean_delay, matrix), strict=True):
        assert shown.mask[1, 0] and shown.max() == np.nanmax(values)


def test_it_draws_in_the_users_axes_and_style():
    rows = [row for row in qpsjax.load(RUNS / "delay_vs_load") if row.scheduler == "mwm"]
    uniform = [row for row in rows if row.pattern == "uniform"]
    with matplotlib.rc_context({"lines.linewidth": 7}):
        before, figure = dict(matplotlib.rcParams.copy().items()), Figure((9, 4))
        left, right = figure.subplots(1, 2)
        assert qpsjax.plot(pd.DataFrame(uniform), ax=right) is figure
        assert qpsjax.plot(uniform).axes[0].lines[0].get_linewidth() != 7
        assert dict(matplotlib.rcParams.copy().items()) == before
    assert right.lines[0].get_ydata().tolist() == [row.mean_delay for row in uniform]
    assert right.lines[0].get_linewidth() == 7 and right.get_legend() and not left.lines
    assert figure.get_size_inches().tolist() == [9, 4] and not figure.legends
    with pytest.raises(qpsjax.InputError, match="4 panels, and got 1"):
        qpsjax.plot(rows, ax=left)
    assert qpsjax.plot(rows, ax=Figure().subplots(2, 2)).axes[3].get_title() == "Diagonal"


def test_a_name_with_dollars_stays_text_in_the_users_axes():
    row = vars(qpsjax.load(RUNS / "bounds")[0]) | {"scheduler": r"$\nope$", "pattern": r"$\nor$"}
    for x in ("scheduler", "load"):
        figure = qpsjax.plot([row], x=x, ax=Figure().add_subplot())
        figure.savefig(io.BytesIO())  # which would fail on them as mathematics
        assert r"$\nor$" in figure.axes[0].get_title()


def test_a_figure_shows_itself_without_pyplot():
    script = f"""import qpsjax, sys
sys.stdout.buffer.write(qpsjax.plot({str(RUNS / "bounds")!r})._repr_png_())
assert "matplotlib.pyplot" not in sys.modules"""
    assert (
        Image.open(io.BytesIO(subprocess.check_output([sys.executable, "-c", script]))).width > 500
    )


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ([], {}, "none to draw"),
        (7, {}, "must be rows"),
        ([{}, 7], {}, "of one kind"),
        (RUNS / "bounds", {"ax": "left"}, "ax: must be"),
        (RUNS / "bounds", {"flows": True}, "have none"),
        (RUNS / "capacity", {"bounds": True}, "bounds:"),
        (np.eye(2), {"x": "load"}, "applies only to rows"),
    ],
)
def test_what_cannot_be_drawn_is_refused(rows, options, message):
    with pytest.raises(qpsjax.InputError, match=message):
        qpsjax.plot(rows, **options)
