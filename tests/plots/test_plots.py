import subprocess
import sys

import matplotlib
import numpy as np
import pytest

from qpsjax.errors import InputError
from qpsjax.plots.draw import build_figure, save
from qpsjax.plots.styles import scheduler_styles
from tests.helpers import BUILTINS

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

POINT = {"pattern": "uniform", "arrivals": "bernoulli", "ports": 64, "burst": None}
UNSTABLE = {"status": "unstable", "mean_delay": None, "ci_low": None, "ci_high": None}
STANDARD = ["qps-1", "qps-2", "qps-3", "qps-4", "islip", "mwm", "pim", "ilqf", "maximal"]
STANDARD += ["serena", "qps-islip", "qps-serena"]


def run_row(delay=2.0, **columns):
    row = {"scheduler": "qps-3", "load": 0.5, "status": "converged", "confidence": 0.98}
    values = {"mean_delay": delay, "ci_low": 0.9 * delay, "ci_high": 1.1 * delay, "throughput": 0.5}
    return POINT | row | values | columns


def capacity_row(**columns):
    values = {"max_stable_load": 0.635, "stable_low": 0.63, "stable_high": 0.64}
    return POINT | values | {"scheduler": "qps-1", "saturation_throughput": 0.666} | columns


def texts(artists):
    return [artist.get_text() for artist in artists]


def legend(figure):
    return texts(figure.legends[0].get_texts())


def line(axes, name):
    (found,) = [line for line in axes.lines if name in (line.get_label(), line.get_gid())]
    return found


def test_load_sweep_has_sorted_curves_with_bands_on_a_log_axis():
    rows = [run_row(80, load=0.8), run_row(0.3, load=0.2), run_row(5, load=0.9, scheduler="mwm")]
    figure = build_figure(rows)
    (axes,) = figure.axes
    assert (axes.get_xlabel(), axes.get_yscale()) == ("Offered load", "log")
    assert texts(axes.get_yticklabels()) == ["1", "10", "100"]
    assert line(axes, "QPS-3").get_xydata().tolist() == [[0.2, 0.3], [0.8, 80]]
    spans = [band.get_paths()[0].vertices[:, 1] for band in axes.collections]
    np.testing.assert_allclose([(min(y), max(y)) for y in spans], [(0.27, 88), (4.5, 5.5)])
    assert legend(figure) == ["QPS-3", "MWM", "98% interval"]


@pytest.mark.parametrize("axis", ["burst", "ports"])
def test_bursts_and_ports_get_a_log2_axis_with_plain_labels(axis):
    (axes,) = build_figure([run_row(**{axis: value}) for value in (16, 128, 1024)]).axes
    assert axes.xaxis.get_transform().base == 2
    assert texts(axes.get_xticklabels()) == ["16", "128", "1024"]


def test_panels_follow_the_paper_and_wrap_after_four():
    patterns = ["a.csv", "diagonal", "log_diagonal", "quasi_diagonal", "uniform"]
    figure = build_figure([run_row(pattern=pattern) for pattern in patterns])
    titles = [axes.get_title() for axes in figure.axes]
    assert titles == ["Uniform", "Quasi-diagonal", "Log-diagonal", "Diagonal", "a.csv"]
    assert [axes.get_subplotspec().rowspan.start for axes in figure.axes] == [0, 0, 0, 0, 1]


def test_each_arrival_model_gets_a_row_of_panels_even_without_bursts():
    rows = [run_row(arrivals=a, burst=b) for a in ("onoff_spread", "onoff") for b in (16, 32)]
    bernoulli, onoff, spread = build_figure([*rows, run_row()]).axes
    assert texts(bernoulli.get_xticklabels()) == ["QPS-3"]
    assert texts(onoff.texts)[0].endswith("per burst")
    assert texts(spread.texts)[0].endswith("per packet")
    assert line(spread, "QPS-3").get_xdata().tolist() == [16, 32]


def test_a_chosen_x_moves_the_other_setting_to_rows():
    rows = [run_row(load=load, ports=ports) for load in (0.1, 0.2, 0.3) for ports in (8, 16)]
    assert [texts(axes.texts) for axes in build_figure(rows).axes] == [["N = 8"], ["N = 16"]]
    assert len(build_figure(rows, x="ports").axes) == 3


def test_the_size_of_a_pattern_file_is_not_a_sweep():
    figure = build_figure([run_row(), run_row(pattern="a.csv", ports=4, scheduler="islip")])
    assert [axes.get_title() for axes in figure.axes] == ["Uniform\nN = 64", "a.csv\nN = 4"]
    assert texts(figure.axes[0].get_xticklabels()) == ["QPS-3", "iSLIP"]


def test_budget_and_unstable_points_are_marked_and_explained():
    budget = run_row(50, load=0.8, status="budget", ci_low=None, ci_high=None)
    figure = build_figure([run_row(), budget, run_row(load=0.9, **UNSTABLE)])
    (axes,) = figure.axes
    assert line(axes, "QPS-3").get_markevery() == [0]
    assert line(axes, "budget").get_xydata().tolist() == [[0.8, 50]]
    assert line(axes, "budget").get_markerfacecolor() == "white"
    assert line(axes, "unstable").get_xdata().tolist() == [0.9]
    assert axes.get_xlim()[1] > 0.9
    assert axes.transData.transform((0.8, 50))[1] < axes.patches[0].get_window_extent().y0
    assert legend(figure)[-2:] == ["Hollow: out of budget", "Top strip: unstable from this load on"]


def test_a_run_with_no_stable_point_is_still_drawn():
    assert legend(build_figure([run_row(**UNSTABLE)])) == ["Top strip: unstable"]


def test_an_interval_that_reaches_zero_ends_at_the_foot_of_the_log_axis():
    idle = run_row(load=0.0, mean_delay=None, ci_low=None, ci_high=None)
    (axes,) = build_figure([idle, run_row(load=0.1, ci_low=0.0), run_row()]).axes
    assert axes.collections[0].get_paths()[0].vertices[:, 1].min() == axes.get_ylim()[0] > 0


def test_a_delay_of_zero_is_on_the_axis():
    rows = [run_row(load=0.1, p50_delay=0), run_row(p50_delay=200, p50_low=190, p50_high=210)]
    (axes,) = build_figure(rows, metric="p50_delay").axes
    assert line(axes, "QPS-3").get_ydata().tolist() == [0, 200]
    assert texts(axes.get_yticklabels())[0] == "0"
    assert axes.get_ylim()[0] < 0


def test_throughput_is_linear_and_keeps_unstable_points():
    rows = [run_row(), run_row(load=0.9, throughput=0.8, **UNSTABLE)]
    (axes,) = build_figure(rows, metric="throughput").axes
    assert axes.get_yscale() == "linear"
    assert line(axes, "unstable").get_xydata().tolist() == [[0.9, 0.8]]


def test_guides_go_in_the_matching_panel_of_mean_delay_only():
    rows = [run_row(load=load, pattern=p) for load in (0.2, 0.6) for p in ("uniform", "diagonal")]
    guides = [
        POINT | {"load": 0.2, "delay_bound": 3.0, "delay_floor": 0.1},
        POINT | {"load": 0.6, "delay_bound": None, "delay_floor": 0.7},
        POINT | {"load": 0.4, "delay_bound": 9.0, "delay_floor": 0.3, "ports": 8},
    ]
    figure = build_figure(rows, guides=guides)
    uniform, diagonal = figure.axes
    assert line(uniform, "QPS-1 bound").get_xydata().tolist() == [[0.2, 3.0]]
    assert line(uniform, "Output-queued floor").get_ydata().tolist() == [0.1, 0.7]
    assert uniform.get_ylim()[0] < 0.1
    assert len(diagonal.lines) == 1
    assert legend(figure)[1:3] == ["QPS-1 bound", "Output-queued floor"]
    assert legend(build_figure(rows, guides=guides, metric="throughput")) == ["QPS-3"]


def test_capacity_shows_the_load_its_bracket_and_the_saturation_throughput():
    missing = capacity_row(pattern="diagonal", max_stable_load=None, stable_low=None)
    uniform, diagonal = build_figure([capacity_row(), missing]).axes
    assert line(uniform, "QPS-1").get_xdata().tolist() == [0.635]
    assert line(uniform, "bracket").get_xdata().tolist() == [0.63, 0.64]
    assert line(uniform, "saturation").get_xdata().tolist() == [0.666]
    assert texts(diagonal.texts) == ["not found", "0.666"]


def test_a_capacity_that_ran_out_of_budget_is_marked():
    figure = build_figure([capacity_row(status="budget")])
    assert "0.635*" in texts(figure.axes[0].texts) and "* Budget ran out" in legend(figure)
    assert "* Budget ran out" not in legend(build_figure([capacity_row(status="converged")]))


def test_a_style_does_not_depend_on_the_other_schedulers():
    names = [*STANDARD, "islip-1", "islip-2", "qps-3:replacement=false", "my_module:mine"]
    styles = scheduler_styles(names)
    assert styles == {name: scheduler_styles([name])[name] for name in names}
    assert len({styles[name].color for name in STANDARD}) == len(STANDARD)
    assert len({styles[name].marker for name in STANDARD}) == len(STANDARD)
    assert styles["islip-1"].color == styles["islip-2"].color
    assert styles["islip-2"].label == "iSLIP-2"


def test_no_two_schedulers_of_a_figure_look_alike():
    names = STANDARD + [f"islip-{k}" for k in range(1, 9)] + [f"mine:v{k}" for k in range(30)]
    assert len({style[1:] for style in scheduler_styles(names).values()}) == len(names)


def test_names_stay_plain_text_inside_the_figure():
    name = r"_mine:$\oops$"
    paths = [f"/{'long/' * 30}{folder}/_$^$.csv" for folder in "ab"]
    rows = [run_row(scheduler=name, pattern=p, load=load) for p in paths for load in (0.1, 0.2)]
    figure = build_figure(rows)
    figure.draw_without_rendering()
    assert legend(figure)[0] == name
    assert [axes.get_title() for axes in figure.axes] == ["…/a/_$^$.csv", "…/b/_$^$.csv"]
    assert figure.get_tightbbox().width <= figure.get_figwidth()


def test_files_are_reproducible_and_leave_the_settings_alone(tmp_path):
    first = save(build_figure([run_row()]), tmp_path / "new" / "load_0.5")
    assert [path.name for path in first] == ["load_0.5.png", "load_0.5.pdf"]
    with matplotlib.rc_context({"font.size": 30, "savefig.dpi": 10}):
        second = save(build_figure([run_row()]), tmp_path / "again")
        assert (matplotlib.rcParams["font.size"], matplotlib.rcParams["pdf.fonttype"]) == (30, 3)
    png, pdf = (path.read_bytes() for path in first)
    assert [png, pdf] == [path.read_bytes() for path in second]
    assert png.startswith(b"\x89PNG")
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf and b"Date" not in pdf


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ([], {}, "no results"),
        ([run_row()], {"x": "seed"}, "x: must be one of load"),
        ([run_row()], {"x": "burst"}, "no burst size"),
        (
            [run_row()],
            {"metric": "speed"},
            "metric: these results have no speed; valid: mean_delay",
        ),
        ([run_row()], {"metric": "p99_delay"}, "--tails"),
        ([run_row(), run_row(scheduler=None)], {}, "row 2 has no scheduler"),
        ([run_row(mean_delay="slow")], {}, "mean_delay must be a number"),
        ([run_row(ports=0)], {}, "ports must be positive"),
        ([run_row(status="done")], {}, "status must be one of"),
        ([run_row()], {"guides": [POINT]}, "guide 1 has no load"),
        ([run_row(load=k / 100) for k in range(60)], {"x": "scheduler"}, "60 rows of panels"),
        ([run_row(), capacity_row()], {}, "cannot share"),
        ([capacity_row()], {"metric": "throughput"}, "no choice of metric"),
    ],
)
def test_bad_input_is_named(rows, options, message):
    with pytest.raises(InputError, match=message):
        build_figure(rows, **options)


def test_an_unwritable_path_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=r"cannot write .*figure\.png"):
        save(build_figure([run_row()]), tmp_path / "file" / "figure")


def test_drawing_does_not_import_pyplot(pytestconfig):
    code = "import sys, qpsjax.plots.draw; print('matplotlib.pyplot' in sys.modules)"
    output = subprocess.check_output([sys.executable, "-c", code], cwd=pytestconfig.rootpath)
    assert output.strip() == b"False"


def test_speedups_and_buffers_are_axes_or_panels():
    rows = [run_row(buffer=size, loss_rate=1 / size) for size in (4, 16, 64)]
    bounded, *_ = figure_axes = build_figure(
        [*rows, run_row(buffer=None)], metric="loss_rate"
    ).axes[::-1]
    assert line(bounded, "QPS-3").get_ydata().tolist() == [1 / 4, 1 / 16, 1 / 64]
    assert texts(figure_axes[1].texts) == ["Unbounded buffers"]
    rows = [run_row(load=load, speedup=s) for load in (0.1, 0.2, 0.3) for s in (1, 1.5)]
    assert [texts(axes.texts) for axes in build_figure(rows).axes] == [
        ["Speed-up 1"],
        ["Speed-up 1.5"],
    ]
    rows = [capacity_row(speedup=s, max_stable_load=0.6 * s, status="converged") for s in (1.5, 1)]
    assert line(build_figure(rows).axes[0], "QPS-1").get_xydata().tolist() == [
        [1, 0.6],
        [1.5, 0.6 * 1.5],
    ]


def test_every_built_in_scheduler_has_its_own_look():
    styles = scheduler_styles(BUILTINS).values()
    assert not {style.label for style in styles} & set(BUILTINS)
    assert len({(style.color, style.marker) for style in styles}) == len(BUILTINS)


@pytest.mark.parametrize("metric", ["delay_difference", "mean_backlog"])
def test_a_figure_takes_whatever_a_table_does(metric):
    rows = [run_row(load=load, **{metric: value}) for load, value in [(0.3, -1.5), (0.5, 4.0)]]
    rows = rows if metric == "delay_difference" else [row | {metric: 4.0} for row in rows]
    (axes,) = build_figure(rows, metric=metric).axes
    assert list(line(axes, "QPS-3").get_ydata()) == [row[metric] for row in rows]


def test_the_load_of_a_users_arrivals_is_called_nominal_in_titles_too():
    rows = [run_row(load=0.2, arrivals="incast", ports=ports) for ports in (4, 8)]
    figure = build_figure(rows, x="ports")
    assert "ominal load 0.2" in " ".join(t.get_text() for t in figure.findobj(matplotlib.text.Text))
