"""The library's functions for looking: at stored rows, figures, tables, and one switch in time."""

import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, Never

from qpsjax import values
from qpsjax.errors import InputError
from qpsjax.results.columns import with_same_fields
from qpsjax.results.drains import DrainRecording
from qpsjax.results.recording import Recording
from qpsjax.results.rows import RowList
from qpsjax.settings import declared
from qpsjax.settings.declared import PathLike, RecordSettings, WatchSettings
from qpsjax.settings.drains import DrainRecordSettings
from qpsjax.settings.drawing import PlotSettings, TableSettings
from qpsjax.settings.fields import takes
from qpsjax.sweeps import drain_recording, loading, recording

if TYPE_CHECKING:  # matplotlib is slow to import
    from matplotlib.figure import Figure

    from qpsjax.plots.animation import Animation


def load(directory: PathLike) -> list[Any]:
    """The rows that any release stored in a directory, as the function that ran them gave them.

    It runs and changes nothing, so it may look at a run that is still going. A damaged point is
    left out, with a warning. A `results.csv` on its own will do too.

    Raises:
        InputError: the directory is missing, or holds no whole row.
    """
    path = Path(values.directory("directory", directory)).expanduser()
    return RowList(with_same_fields(loading.load(path)))


@takes(PlotSettings)
def plot(settings: PlotSettings) -> "Figure":
    """Draws rows as `qpsjax plot` does, recordings through time, or a traffic matrix.

    It gives a matplotlib figure, and leaves your backend and style alone.
    """
    from qpsjax.plots.choice import figure_for

    is_stored = isinstance(settings.rows, str | os.PathLike)
    return figure_for(load(settings.rows) if is_stored else settings.rows, settings)


@takes(TableSettings)
def table(settings: TableSettings) -> str:
    """A table for a paper, as text: a column for each scheduler, and a line for each value of `x`.

    A cell has a mean and its half-width, to the digits that the interval supports. An unstable or
    unfinished point has a word instead. The best of a line is in bold if its lead is significant.
    """
    from qpsjax.plots.choice import rows_in
    from qpsjax.plots.table import table_of

    is_stored = isinstance(settings.rows, str | os.PathLike)
    return table_of(rows_in(load(settings.rows) if is_stored else settings.rows), settings)


@takes(RecordSettings[Never, Never])
def record(settings: RecordSettings) -> Recording:
    """One switch through time, from empty. It is the first replica of a run with the same seed.

    Raises:
        InputError: a setting is not valid, or the frames would not fit in memory.
    """
    if len(points := recording.points_of(settings)) > 1:
        raise InputError("record takes one scheduler; call it once for each")
    return recording.recordings(points, settings.slots, settings.every or 1, settings.platform)[0]


@takes(DrainRecordSettings[Never, Never])
def record_drain(settings: DrainRecordSettings) -> DrainRecording:
    """One demand through one switch, for `plot`. It is the first of a drain with the same seed.

    Raises:
        InputError: a setting is not valid, or the scheduler takes too many decisions to keep.
    """
    if len(points := drain_recording.points_to_record(settings)) > 1:
        raise InputError("record_drain takes one value for each setting; call it once for each")
    return drain_recording.recorded(points[0], settings.platform)


def _writable_gif(out: PathLike) -> Path:
    path = Path(out).expanduser()
    if path.suffix.lower() != ".gif" or path.is_dir():
        raise InputError(f"out: must be a file whose name ends in .gif, got {out}")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(path if path.exists() else folder, os.W_OK):
        raise InputError(f"out: cannot write {path}; give another place")
    return path


@takes(WatchSettings[Never, declared.ManyNames])
def watch(settings: WatchSettings) -> "Animation":
    """Animates each scheduler's queues and matchings, side by side on the same packets.

    What it gives shows itself in a notebook, and has the file's bytes as `gif`.
    """
    from qpsjax.plots.animation import MOST_FRAMES, MOST_PANELS, animation

    path = None if settings.out is None else _writable_gif(settings.out)
    every = settings.every or math.ceil(settings.slots / declared.WATCHED_FRAMES)
    recording.check_frames(settings.slots, every, MOST_FRAMES, f"a GIF here holds {MOST_FRAMES}")
    if len(points := recording.points_of(settings)) > MOST_PANELS:
        raise InputError(f"scheduler: at most {MOST_PANELS} fit side by side")
    made = animation(recording.recordings(points, settings.slots, every, settings.platform))
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(made.gif)
    return made
