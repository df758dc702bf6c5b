"""The figure of recordings: backlog through time."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from qpsjax.plots.labels import differing, settings_words, wrap
from qpsjax.plots.page import Page, paper_style
from qpsjax.plots.styles import scheduler_styles
from qpsjax.results.recording import Recording
from qpsjax.results.rows import POINT_COLUMNS

_SETTINGS = (*POINT_COLUMNS[1:], "seed")


def heading(recordings: Sequence[Recording]) -> str:
    """What they have in common."""
    left_out = [*differing(recordings, _SETTINGS), "seed"]
    return settings_words(recordings[0], [name for name in _SETTINGS if name not in left_out])


def draw_backlogs(axes: Axes, recordings: Sequence[Recording]) -> list[Line2D]:
    """Draws each recording's backlog through time, and returns the lines."""
    styles = scheduler_styles(recording.scheduler for recording in recordings)
    varied = differing(recordings, _SETTINGS)
    lines = []
    for index, recording in enumerate(recordings):
        style = styles[recording.scheduler]
        label = ", ".join(filter(None, [style.label, settings_words(recording, varied)]))
        own = {} if len(styles) == len(recordings) else {"color": f"C{index}"}
        marker = "o" if len(recording.slots) == 1 else ""
        lines += axes.plot(
            recording.slots,
            recording.backlog,
            **style.line(marker=marker, linestyle="solid", label=label, **own),
        )
    axes.set(xlabel="Slots", ylabel="Backlog (packets)")
    axes.set_xlim(0, max(recording.slots[-1] for recording in recordings))
    axes.set_ylim(0, 1.05 * max(1, *(recording.backlog.max() for recording in recordings)))
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.grid(True)
    return lines


def timeline_figure(recordings: Sequence[Recording], given: Sequence[Axes] = ()) -> Figure:
    """The figure of backlogs through time."""
    with paper_style(given):
        page = Page((5.2, 2.6), given, panels=1)
        lines = draw_backlogs(axes := page.panel(111), recordings)
        axes.set_title(wrap(heading(recordings), 66), parse_math=False)
        page.add_legend([(str(line.get_label()), line) for line in lines])
        return page.figure
