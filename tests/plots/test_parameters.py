import pandas as pd
import pytest

import qpsjax
from qpsjax.plots.draw import build_figure
from tests.conftest import ROOT
from tests.plots.test_plots import capacity_row, legend, line, run_row, texts

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def family(label, values, name="alpha", **more):
    return [
        run_row(1 + place, scheduler=label.format(value), **{name: value}, **more)
        for place, value in enumerate(values)
    ]


def test_a_grid_has_a_curve_for_each_value_of_the_other_parameters_and_rivals_are_level():
    rows = [row for r in (10, 2) for row in family(f"mine(alpha={{}}, r={r})", [1.0, -0.5], r=r)]
    rows.append(run_row(7, scheduler="islip"))
    for given in rows, pd.DataFrame(rows):
        (axes,) = (figure := qpsjax.plot(given, x="alpha")).axes
        assert legend(figure) == ["iSLIP", "mine(r=2)", "mine(r=10)", "98% interval"]
        assert line(axes, "mine(r=2)").get_xydata().tolist() == [[-0.5, 2], [1, 1]]
        assert line(axes, "iSLIP").get_xydata().tolist() == [[-0.5, 7], [1, 7]]
        assert (axes.get_xlabel(), axes.get_xscale()) == ("alpha", "linear")


@pytest.mark.parametrize(
    ("labels", "curves"),
    [
        (["lazy(0.5)", "lazy(2.0)"], ["lazy"]),
        (["slow", "fast"], ["slow, fast"]),
        (["a(alpha=0.5)", "b(alpha=2.0)"], ["a", "b"]),
    ],
)
def test_which_labels_make_one_curve(labels, curves):
    rows = [run_row(scheduler=label, alpha=a) for label, a in zip(labels, (0.5, 2.0), strict=True)]
    assert legend(build_figure(rows, x="alpha"))[:-1] == curves


def test_schedulers_that_are_not_one_family_stay_apart():
    rows = [run_row(scheduler=label, alpha=1.0) for label in ("a", "b")]
    rows += [*family("c(alpha={})", [1.0, 2.0]), run_row(scheduler="c")]
    assert legend(build_figure(rows, x="alpha"))[:-1] == ["a", "b", "c", "c by alpha"]


def test_the_rounds_of_stored_rows_are_an_axis():
    rows = qpsjax.load(ROOT / "runs/delay_vs_rounds")
    rows = [row for row in rows if (row.pattern, row.load) == ("uniform", 0.5)]
    (axes,) = qpsjax.plot(rows, x="rounds").axes
    wanted = [[int(row.scheduler[-1]), row.mean_delay] for row in rows]
    assert len(wanted) > 2 and line(axes, "QPS-R").get_xydata().tolist() == sorted(wanted)


def test_an_option_of_a_hold_rule_is_an_axis_and_doublings_are_evenly_spaced():
    rows = [run_row(t, hold=f"frame:slots={t}", slots=t) for t in (10, 20, 40, 80)]
    (axes,) = build_figure(rows, x="slots").axes
    assert line(axes, "QPS-3").get_xdata().tolist() == [10, 20, 40, 80]
    assert axes.get_xscale() == "log" and axes.get_title().endswith("frame hold")


def test_values_that_are_no_numbers_are_named_on_the_axis():
    (axes,) = build_figure(family("mine(size={})", ["$a$", False], "size"), x="size").axes
    assert texts(axes.get_xticklabels()) == ["$a$", "False"]
    assert qpsjax.plot(family("mine(size={})", [1, 2], "size"), x="size").axes[0].lines


def test_capacities_against_a_parameter():
    rows = [capacity_row(scheduler=f"qps-{r}", rounds=r, status="converged") for r in (1, 2)]
    assert line(build_figure(rows, x="rounds").axes[0], "QPS-R").get_xdata().tolist() == [1, 2]


def test_an_unknown_x_lists_the_parameters():
    with pytest.raises(qpsjax.InputError, match="scheduler, alpha, size; got 'beta'"):
        build_figure(family("mine(alpha={})", [1.0]), x="beta")
