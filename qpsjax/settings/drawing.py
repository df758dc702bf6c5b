"""The settings of a figure, and of a table for a paper."""

from dataclasses import dataclass
from typing import Any

from qpsjax import values
from qpsjax.metrics import METRICS
from qpsjax.settings.declared import LOAD, PathLike
from qpsjax.settings.fields import SWITCH, Form, Settings, choice, required, setting


@dataclass(kw_only=True)
class Drawing(Settings):
    """The flags of `qpsjax plot`."""

    x: str | None = setting(
        None,
        Form("NAME"),
        "load, burst, ports, speedup, buffer, reconfiguration, a drain's packets or window, "
        "scheduler, a parameter such as rounds, or a message's size.",
        "the setting that varies; for messages with no metric given, size",
    )
    metric: str = setting(
        "mean_delay",
        Form("NAME"),
        "Any column of numbers, such as a measure's name or delay_difference, or "
        f"{', '.join(METRICS)}, which is (1 - load) x backlog. Drains show their ratio, or with a "
        "window their delivered_share.",
    )
    bounds: bool = setting(
        False, SWITCH, "Add QPS-1's bound, the output-queued floor and MWM's heavy-traffic limit."
    )
    flows: bool = setting(False, SWITCH, "Draw each VOQ's metric, as a heat map per scheduler.")
    load: float | None = setting(None, LOAD, "With flows: the load to draw.", "the highest")
    out: PathLike | None = setting(
        None,
        Form("STEM", values.path),
        "Write STEM.png and STEM.pdf.",
        "for the command, DIR/plot or DIR/flows",
    )


@dataclass
class Drawn(Settings):
    """The argument of `plot` that may be given by position."""

    rows: Any = required("Rows, the directory that holds them, recordings, or a traffic matrix.")


@dataclass(kw_only=True)
class PlotSettings(Drawing, Drawn):
    """The settings of `plot`."""

    ax: Any = setting(None, Form("AXES"), "Your own axes to draw in: one for each panel.")


@dataclass(kw_only=True)
class Tabulating(Settings):
    """The flags of `qpsjax table`."""

    x: str | None = setting(
        None,
        Form("NAME"),
        "The setting or parameter that has a line for each value.",
        "the setting that varies",
    )
    metric: str | None = setting(
        None,
        Form("NAME"),
        "Any column of numbers, such as p99_delay, a measure's name or delay_difference.",
        "the rows' main one",
    )
    format: str = setting("latex", choice("latex", "markdown"), "LaTeX needs booktabs.")
    best: str | None = setting(
        None,
        choice("lowest", "highest", "none"),
        "Which is in bold, if its lead is significant.",
        "highest for what a switch carries, otherwise lowest",
    )


@dataclass
class Tabulated(Settings):
    """The argument of `table` that may be given by position."""

    rows: Any = required("Rows, a pandas table of them, or the directory that holds them.")


@dataclass(kw_only=True)
class TableSettings(Tabulating, Tabulated):
    """The settings of `table`."""
