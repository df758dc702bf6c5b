import html
import re
import shutil
import subprocess

import markdown
import numpy as np
import pandas as pd
import pytest

import qpsjax
from qpsjax.plots.cells import rounded
from tests.conftest import ROOT
from tests.plots.test_plots import UNSTABLE, run_row

RUNS = ROOT / "runs"
NAMES = [
    "a_b",
    "50% & more",
    r"back\slash\\",
    "$x^2$ #1 ~{y}",
    "[1] *a* _b_",
    "<b>|</b> --",
    "`'\"",
]
NAMES += ["\N{GREEK SMALL LETTER LAMDA}\N{GREEK CAPITAL LETTER DELTA} é", r"\end{tabular}", "*"]


def lines(rows, **options):
    """The cells of the Markdown table, without the rule under its headings."""
    text = qpsjax.table(rows, format="markdown", **options)
    headings, _, *body = text.partition("\n\n")[0].splitlines()
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in [headings, *body]]


def within(scheduler, low, high, **columns):
    return run_row((low + high) / 2, scheduler=scheduler, ci_low=low, ci_high=high) | columns


def bold(*rows, **options):
    headings, cells = lines(rows, x="scheduler", **options)
    return [name for name, cell in zip(headings, cells, strict=True) if cell.startswith("**")]


def test_a_whole_table():
    rows = [
        within("qps-3", 2.41, 2.49),
        within("islip", 4.4, 4.7),
        within("qps-3", 0.300, 0.312, load=0.2),
        within("islip", 0.305, 0.315, load=0.2),
        run_row(load=0.9, **UNSTABLE),
        within("islip", 80, 99, load=0.9, status="budget"),
    ]
    assert qpsjax.table(rows) == (
        "% Mean delay (slots), with the half-width of its 98% interval. "
        "Uniform, Bernoulli arrivals, N = 64. Bold is significantly the lowest in its line.\n"
        r"""\begin{tabular}{lrr}
\toprule
Offered load &                    QPS-3 &             iSLIP \\
\midrule
0.2          &        0.306 $\pm$ 0.006 & 0.310 $\pm$ 0.005 \\
0.5          & \textbf{2.45 $\pm$ 0.04} &   4.55 $\pm$ 0.15 \\
0.9          &                 unstable &        unfinished \\
\bottomrule
\end{tabular}
"""
    )


@pytest.mark.parametrize(
    ("estimate", "digits"),
    [
        ((7.2149, 7.1712, 7.2586), ("7.21", "0.04", 0)),
        ((12345.6, 11667.6, 13023.6), ("12300", "700", 0)),
        ((-0.001, -0.051, 0.049), ("0.00", "0.05", 0)),
        ((1.234e-5, 1.0e-5, 1.5e-5), ("1.23", "0.27", -5)),
        ((0, 0, 4e-7), ("0", "4", -7)),
        ((17, 16, 18), ("17", "1", 0)),
        ((2.5, 2.5, 2.5), ("2.5", "", 0)),
        ((0.1 + 0.2, 0.3, 0.3), ("0.3", "", 0)),
        ((0.49996, None, None), ("0.5000", "", 0)),
        ((123456, None, None), ("123456", "", 0)),
        ((0.0, 0.0, 0.0), ("0", "", 0)),
    ],
)
def test_digits(estimate, digits):
    assert rounded(*estimate)[:3] == digits


def test_rounding_loses_little_of_any_half_width():
    rng = np.random.default_rng(0)
    for mean, share in 10 ** rng.uniform([-9, -5], [9, 1], (2000, 2)):
        half = mean * share
        shown, width, exponent, *_ = rounded(mean, mean - half, mean + half)
        assert abs(float(f"{shown}e{exponent}") - mean) <= half / 6 * 1.001
        assert abs(float(f"{width}e{exponent}") - half) <= half / 6 * 1.001
        assert len(width.replace(".", "").strip("0")) <= 2


def test_bold_needs_a_lead_over_every_rival():
    a, b, c = within("a", 1, 2), within("b", 2.1, 3), within("c", 1.9, 9)
    assert bold(a, b) == ["a"] and bold(a, b, best="highest") == ["b"]
    assert bold(a, b, c) == bold(a) == bold(a, b, best="none") == []
    assert bold(a, b | UNSTABLE) == ["a"]
    assert bold(a, b | {"status": "budget", "ci_low": None, "ci_high": None}) == []
    assert bold(a | {"status": "budget"}, b) == bold(a, b, metric="throughput") == []


def test_a_paired_interval_decides_where_there_is_one():
    a, b = within("a", 1, 2, baseline="b"), within("b", 1.2, 2.2, baseline="b")
    paired = {"delay_difference": -0.2, "difference_low": -0.25, "difference_high": -0.15}
    assert bold(a | paired, b) == ["a"] and bold(a | paired, b, best="highest") == ["b"]
    assert bold(a | paired | {"difference_high": 0.01}, b) == []
    assert bold(a | paired | {"baseline": "c"}, b) == []
    assert bold(a | paired, within("b", 1.1, 2.2)) == []  # of another sweep
    assert lines([a | paired], metric="delay_difference")[1] == ["-0.20 ± 0.05"]


def test_a_fixed_run_that_warned_is_marked():
    drifting = within("a", 1, 2, status="fixed", note="the backlog is still drifting: ...")
    short = within("b", 3, 4, status="fixed", note="the run is short for its bursts")
    assert lines([drifting, short, within("c", 5, 6)])[1] == [
        "unsettled",
        "3.5 ± 0.5†",
        "5.5 ± 0.5",
    ]


def test_a_real_drift_is_recognised():
    with pytest.warns(RuntimeWarning):
        row = qpsjax.estimate(
            lambda key, q: -1 + 0 * q[0], ports=2, load=0.4, slots=256, replicas=2
        )
    assert lines(row, metric="mean_backlog")[1] == ["unsettled"]


def test_every_other_setting_that_varies_names_the_lines():
    rows = [run_row(1 + seed, ports=n, seed=seed) for n in (16, 8) for seed in (0, 1)]
    found = lines([*rows, run_row(scheduler="mwm", ports=8, seed=1)], x="ports")
    assert [line[:2] for line in found] == [
        ["Seed", "Number of ports, N"],
        *(["0", "8"], ["0", "16"], ["1", "8"], ["1", "16"]),
    ]
    assert [line[3] for line in found[1:]] == ["\N{EN DASH}"] * 2 + ["2.00 ± 0.20", "\N{EN DASH}"]


def test_a_parameter_has_the_lines_and_a_rival_is_in_each():
    rows = [within(f"mine(alpha={a})", a, a + 1, alpha=a) for a in (4.0, 0.5)]
    assert lines([*rows, within("mwm", 2, 3)], x="alpha") == [
        ["alpha", "mine", "MWM"],
        ["0.5", "**1.0 ± 0.5**", "2.5 ± 0.5"],
        ["4", "4.5 ± 0.5", "**2.5 ± 0.5**"],
    ]


def test_a_measure():
    rows = [
        run_row(scheduler=name, matching_size=m, matching_size_low=m - 1, matching_size_high=m + 1)
        for name, m in [("a", 3.5), ("b", 7.5)]
    ]
    assert lines(rows, metric="matching_size")[1] == ["3.5 ± 1.0", "**7.5 ± 1.0**"]


def is_exact(row):
    return isinstance(row, qpsjax.Drain) and row.ratio_low == row.ratio_high


@pytest.mark.parametrize("directory", sorted(RUNS.glob("*/")), ids=lambda path: path.name)
def test_every_stored_mean_is_in_its_table_however_it_is_read(directory, cli):
    rows, text = qpsjax.load(directory), qpsjax.table(directory)
    assert cli("table", directory)[:2] == (0, text)
    assert qpsjax.table(pd.DataFrame(rows)) == text
    cells = re.findall(r"([\d.]+) \$\\pm\$ ([\d.]+)", text)
    means = [
        getattr(row, "mean_delay", None) or getattr(row, "ratio", None) or row.max_stable_load
        for row in rows
        if row.status == "converged" and not is_exact(row)
    ]
    assert len(cells) == len(means) > 0
    assert all(any(abs(float(m) - mean) <= float(h) / 4 for m, h in cells) for mean in means)
    assert text.count("unstable") == sum(row.status == "unstable" for row in rows)


def awkward_rows():
    rows = [run_row(scheduler=name, pattern=name, mode=name) for name in [*NAMES, "two\nlines"]]
    small = within("tiny", -3e-7, -2e-7, status="fixed", note="short", pattern="*")
    return [*rows, small, within("best", -9, -8, pattern="*")]


def test_names_stay_text_in_markdown():
    page = markdown.markdown(
        qpsjax.table(awkward_rows(), x="load", format="markdown"),
        extensions=["tables", "pymdownx.escapeall"],
    )
    assert [html.unescape(name) for name in re.findall("<th[^>]*>(.*)</th>", page)] == [
        *("Pattern", "Offered load", *NAMES, "two lines", "tiny", "best")
    ]


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_names_stay_text_in_pdflatex(tmp_path):
    rows = awkward_rows()
    tables = [qpsjax.table(rows, x=x) for x in ("load", "mode")]
    tables.append(qpsjax.table([run_row(pattern="a\n\\stop")]))  # which is in the caption
    body = "\n".join(rf"\setbox0=\hbox{{{table}}}\showbox0 \box0" for table in tables)
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\usepackage[T1]{fontenc}\usepackage{booktabs}"
        rf"\showboxdepth=99 \showboxbreadth=999 \begin{{document}}{body}\end{{document}}"
    )
    subprocess.run(["pdflatex", "-interaction=batchmode", "paper.tex"], cwd=tmp_path, timeout=120)
    log = (tmp_path / "paper.log").read_text(errors="replace")
    assert re.findall("^! .*", log, re.M) == ["! OK."] * 3  # as \showbox says
    typeset = "".join(re.findall(r"^\.+\\T1/\S+ (.)$", log, re.M))
    assert [name for name in NAMES[:6] if name.replace(" ", "") not in typeset] == []
    assert (tmp_path / "paper.pdf").exists() and "Missing character" not in log


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ([], {}, "there are none"),
        (np.eye(2), {}, "must be rows"),
        ([{"scheduler": "a"}], {}, "has no pattern"),
        ([run_row(), run_row(3)], {}, "two of qps-3"),
        (RUNS / "bounds", {"x": "alpha"}, "x: must be one of .* rounds"),
        (RUNS / "bounds", {"metric": "p99_delay"}, "needs a stable run with --tails"),
        (RUNS / "bounds", {"metric": "dealy"}, "valid: mean_delay"),
        (RUNS / "bounds", {"metric": "device"}, "must hold numbers"),
        (RUNS / "bounds", {"format": "html"}, "valid: latex, markdown"),
        (RUNS / "capacity", {"metric": "mean_delay"}, "valid: max_stable_load"),
    ],
)
def test_what_cannot_be_a_table_is_refused(rows, options, message):
    with pytest.raises(qpsjax.InputError, match=message):
        qpsjax.table(rows, **options)


def test_a_difference_is_best_where_its_metric_is():
    def sending(name, mean):
        stems = "matching_size", "matching_size_difference"
        ends = {"": mean, "_low": mean - 0.1, "_high": mean + 0.1}
        return run_row(scheduler=name) | {stem + end: ends[end] for stem in stems for end in ends}

    assert bold(sending("a", -1), sending("b", 1), metric="matching_size_difference") == ["b"]


def test_an_unstable_rival_is_beaten_only_at_the_better_end():
    rows = within("a", 1.9, 2.1), run_row(scheduler="b") | UNSTABLE
    assert (bold(*rows), bold(*rows, best="highest")) == (["a"], [])


def test_an_unstable_row_shows_its_throughput():
    row = run_row(throughput=0.4375) | UNSTABLE | {"throughput": 0.4375}
    assert lines([row], metric="throughput")[1][-1] == "0.4375"
    assert lines([row])[1][-1] == "unstable"
