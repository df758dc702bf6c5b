"""Recordings side by side as a GIF: each queue matrix with its matching, above the backlogs."""

import base64
import dataclasses
import io
from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import ListedColormap, PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from PIL import Image

from qpsjax.plots.labels import wrap
from qpsjax.plots.page import paper_style
from qpsjax.plots.styles import Style, scheduler_styles
from qpsjax.plots.timeline import draw_backlogs, heading
from qpsjax.results.recording import Recording

MOST_FRAMES, MOST_PANELS = 1000, 6
_PANEL_INCHES, _DPI = 2.3, 120
_FRAME_MILLISECONDS, _LAST_MILLISECONDS = 150, 2000
_SENT: dict[str, Any] = {
    "marker": "o",
    "color": "#FFD400",
    "markeredgecolor": "black",
    "markeredgewidth": 0.5,
}
_HELD: dict[str, Any] = _SENT | {"color": "white"}
_MISSED: dict[str, Any] = {"marker": "x", "color": "#E0202A", "markeredgewidth": 1.1}
_QUEUES = ListedColormap(matplotlib.colormaps["Blues"](np.linspace(0.25, 0.95, 48)))


@dataclasses.dataclass(frozen=True)
class Animation:
    """A GIF, which shows itself in a notebook.

    Attributes:
        gif: the file's bytes.
    """

    gif: bytes = dataclasses.field(repr=False)

    def _repr_html_(self) -> str:
        source = f"data:image/gif;base64,{base64.b64encode(self.gif).decode()}"
        return f'<img alt="Queues and matchings through time" src="{source}">'


def sent_and_missed(queues: np.ndarray, outputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As (input, output) rows: the VOQs that sent, and those that wait with both ports idle."""
    phases, inputs = np.nonzero(np.atleast_2d(outputs) >= 0)
    targets = np.atleast_2d(outputs)[phases, inputs]
    is_missed = queues > 0
    is_missed[inputs], is_missed[:, targets] = False, False
    return np.column_stack([inputs, targets]), np.argwhere(is_missed)


class _Panel:
    def __init__(self, axes: Axes, recording: Recording, style: Style, longest: int) -> None:
        self._recording, ports = recording, recording.ports
        scale = PowerNorm(0.7, 1, longest)
        self.image = axes.imshow(recording.queues[0], _QUEUES, scale, interpolation="nearest")
        size = max(min(0.42 * 72 * _PANEL_INCHES / ports, 9), 1.2)
        (self.sent,) = axes.plot([], [], lw=0, markersize=size, label="Sent a packet", **_SENT)
        label = "Waits, though both its ports were idle"
        (self.missed,) = axes.plot([], [], lw=0, markersize=0.9 * size, label=label, **_MISSED)
        (self.held,) = axes.plot([], [], lw=0, markersize=size, label="Held", **_HELD)
        axes.set_title(wrap(style.label, 26), color=style.color, fontweight="bold", pad=14)
        self._count = axes.text(0.5, 1.02, " ", transform=axes.transAxes, ha="center", va="bottom")
        axes.set(xticks=[], yticks=[], xlabel="Output", ylabel="Input")
        self.artists: list[Artist] = [
            self.image,
            *axes.spines.values(),
            self.missed,
            self.held,
            self.sent,
            self._count,
        ]

    def show(self, frame: int) -> None:
        queues, backlog = self._recording.queues[frame], self._recording.backlog[frame]
        sent, missed = sent_and_missed(queues, self._recording.outputs[frame])
        self.image.set_data(np.ma.masked_equal(queues, 0))
        is_dark = self._recording.is_dark is not None and self._recording.is_dark[frame]
        self.sent.set_data(*sent.T[::-1])
        self.missed.set_data(*(missed[:0] if is_dark else missed).T[::-1])
        if (held := self._recording.configuration) is not None:
            self.held.set_data(*sent_and_missed(queues, held[frame])[0].T[::-1])
        self._count.set_text(f"{'Dark' if is_dark else f'{len(sent)} sent'}, {backlog:,} waiting")


def _pictures(recordings: Sequence[Recording]) -> Iterator[Image.Image]:
    """The last frame comes first. Only what moves is drawn again."""
    count, styles = (
        len(recordings),
        scheduler_styles(recording.scheduler for recording in recordings),
    )
    figure = Figure((max(_PANEL_INCHES * count + 0.8, 4), 4.6), _DPI, layout="constrained")
    canvas, parts = FigureCanvasAgg(figure), figure.add_gridspec(2, height_ratios=(3, 1.4))
    above, below = figure.add_subfigure(parts[0]), figure.add_subfigure(parts[1])
    longest = max(2, *(int(recording.queues.max()) for recording in recordings))
    places = above.subplots(1, count, squeeze=False)[0]
    panels = [
        _Panel(axes, recording, styles[recording.scheduler], longest)
        for axes, recording in zip(places, recordings, strict=True)
    ]
    ticks = MaxNLocator(5, integer=True)
    above.colorbar(panels[0].image, ax=places, label="Packets in a VOQ", shrink=0.75, ticks=ticks)
    marks = [panels[0].sent, *[panels[0].held] * (recordings[0].is_dark is not None)]
    above.legend(
        handles=[*marks, panels[0].missed], loc="outside lower center", ncols=3, handlelength=1
    )
    figure.suptitle(wrap(heading(recordings), int(14 * figure.get_figwidth())))
    lines = draw_backlogs(below.subplots(), recordings)
    moving = [*(artist for panel in panels for artist in panel.artists), *lines]
    for artist in moving:
        artist.set_animated(True)
    canvas.draw()
    background, frames = canvas.copy_from_bbox(figure.bbox), len(recordings[0].slots)
    for frame in [frames - 1, *range(frames)]:
        canvas.restore_region(background)
        for panel, line, recording in zip(panels, lines, recordings, strict=True):
            panel.show(frame)
            line.set_data(recording.slots[: frame + 1], recording.backlog[: frame + 1])
        for artist in moving:
            figure.draw_artist(artist)
        yield Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def animation(recordings: Sequence[Recording]) -> Animation:
    """The GIF of several recordings, side by side."""
    with paper_style():
        pictures = _pictures(recordings)
        # One palette for all, so that only what changes is stored. The legend has every colour.
        palette = next(pictures).quantize(128, Image.Quantize.MAXCOVERAGE, kmeans=1)
        first, *others = (
            picture.quantize(palette=palette, dither=Image.Dither.NONE) for picture in pictures
        )
    times = [_FRAME_MILLISECONDS] * len(others) + [_LAST_MILLISECONDS]
    duration = times if others else times[0]
    first.save(
        gif := io.BytesIO(), "GIF", save_all=True, append_images=others, duration=duration, loop=0
    )
    return Animation(gif.getvalue())
