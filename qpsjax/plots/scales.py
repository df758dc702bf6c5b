"""Limits and ticks of the axes."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullFormatter

from qpsjax.plots.columns import NUMERIC_AXES, Row
from qpsjax.plots.labels import axis_label, plain_number, wrap
from qpsjax.plots.parameters import CATEGORY

_MARGIN = 0.06
_CHARACTER_INCHES = 0.07


def set_load_axis(axes: Axes, loads: Sequence[float], inches: float) -> None:
    """Sets a linear x axis around these values."""
    margin = _MARGIN * (max(loads) - min(loads)) or 0.05
    axes.set_xlim(min(loads) - margin, max(loads) + margin)
    axes.xaxis.set_major_locator(MaxNLocator(round(2 + 2 * inches), steps=[1, 2, 5, 10]))


def _set_ticks_at(axes: Axes, values: Sequence[float], inches: float, least_span: float) -> None:
    """For an axis whose scale is set: a tick at each value, labelled where there is room."""
    values, scale = sorted(set(values)), axes.xaxis.get_transform()
    places = scale.transform(np.array(values, float))
    span = places[-1] - places[0] or least_span
    ends = np.array([places[0] - _MARGIN * span, places[-1] + _MARGIN * span])
    axes.set_xlim(*scale.inverted().transform(ends))
    label_inches = _CHARACTER_INCHES * (1 + max(len(plain_number(value)) for value in values))
    labelled = {values[0]: places[0]}
    for value, place in zip(values, places, strict=True):
        if (place - max(labelled.values())) / span * inches >= label_inches:
            labelled[value] = place
    axes.set_xticks(list(labelled), list(map(plain_number, labelled)))
    axes.set_xticks(values, minor=True)
    axes.xaxis.set_minor_formatter(NullFormatter())


def set_doubling_axis(axes: Axes, values: Sequence[float], inches: float) -> None:
    """A log2 axis. A 0 stands one doubling before the least other value."""
    if min(values) > 0:
        axes.set_xscale("log", base=2)
    else:
        least = min(filter(None, values), default=1)
        axes.set_xscale("symlog", base=2, linthresh=least, linscale=0.5)
    _set_ticks_at(axes, values, inches, least_span=4)


def set_heavy_load_axis(axes: Axes, loads: Sequence[float], inches: float) -> None:
    """It spreads out the loads that are close to 1."""
    if not 0 < min(loads) <= max(loads) < 1:
        return set_load_axis(axes, loads, inches)
    axes.set_xscale("logit")
    _set_ticks_at(axes, loads, inches, least_span=1)


def set_size_axis(axes: Axes, sizes: Sequence[float]) -> None:
    """Sets a logarithmic x axis around these sizes of messages."""
    low, high = min(sizes) / 1.5, max(sizes) * 1.5
    major, minor = _log_ticks(low, high)
    axes.set(xscale="log", xlim=(low, high))
    axes.set_xticks(major, list(map(plain_number, major)))
    axes.set_xticks(minor, minor=True)
    axes.xaxis.set_minor_formatter(NullFormatter())


def set_parameter_axis(axes: Axes, values: Sequence[float], inches: float) -> None:
    """A linear axis, or a log2 one if that spreads these values more evenly over a wide range."""
    positive = np.unique([value for value in values if value > 0])
    if min(values) >= 0 and len(positive) > 2 and positive[-1] >= 8 * positive[0]:
        linear, doubling = (
            np.diff(v).std() / np.diff(v).mean() for v in (positive, np.log(positive))
        )
        if doubling < linear:
            return set_doubling_axis(axes, values, inches)
    _set_ticks_at(axes, values, inches, least_span=1)


def set_x_axis(axes: Axes, rows: Sequence[Row], x: str, inches: float, metric: str = "") -> None:
    """Sets the x axis, with its label, for a setting or a parameter of these rows."""
    axes.set_xlabel(axis_label(x, rows) or x, parse_math=False)
    values = [row[x] for row in rows if row.get(x) is not None]
    if CATEGORY in rows[0]:
        names = {row[x]: row[CATEGORY] for row in rows}
        set_category_axis(axes, [names[place] for place in sorted(names)], inches)
    elif x not in NUMERIC_AXES:
        set_parameter_axis(axes, values, inches)
    elif (x, metric) == ("load", "scaled_backlog"):
        set_heavy_load_axis(axes, values, inches)
    elif x in ("load", "speedup"):
        set_load_axis(axes, values, inches)
    else:
        set_doubling_axis(axes, values, inches)


def set_category_axis(axes: Axes, labels: Sequence[str], inches: float) -> float:
    """Returns the extra height, in inches, that the labels need."""
    axes.set_xlim(-0.6, len(labels) - 0.4)
    labels = [wrap(label, 30) for label in labels]
    axes.set_xticks(range(len(labels)), labels, parse_math=False)
    longest = _CHARACTER_INCHES * max(len(line) for label in labels for line in label.splitlines())
    if longest * len(labels) <= inches:
        return 0.0
    axes.tick_params(axis="x", labelrotation=90)
    return 0.8 * longest


def set_linear_axis(axes: Axes, values: Sequence[float], headroom: float = 0) -> None:
    """Sets a linear y axis, and leaves the top `headroom` of the panel free."""
    low, high = min(values, default=0.0), max(values, default=1.0)
    margin = max(_MARGIN * (high - low), 0.02 * min(max(abs(low), abs(high)), 1)) or 0.02
    low, high = low - margin, high + margin
    axes.set_ylim(low, low + (high - low) / (1 - headroom))
    if headroom:  # which is no part of the scale
        axes.set_yticks([tick for tick in axes.get_yticks() if low <= tick <= high])


def set_delay_axis(axes: Axes, values: Sequence[float], headroom: float) -> None:
    """A log axis that shows `values` and leaves the top `headroom` of the panel free.

    If a value is 0, as a median delay often is, the axis is linear up to its first power of ten.
    """
    positive = [value for value in values if value > 0] or [1.0]
    low, high = min(positive), max(positive)
    has_zero = 0 in values
    if has_zero:
        low = 10.0 ** math.floor(math.log10(low))
        axes.set_yscale("symlog", linthresh=low, linscale=0.4)
    else:
        axes.set_yscale("log")
        stretch = math.sqrt(max(2 * low / high, 1))  # span a factor of 2, to hold some ticks
        low, high = low / stretch, high * stretch

    scale = axes.yaxis.get_transform()
    start, end = scale.transform(np.array([0.0 if has_zero else low, high]))
    start, end = start - _MARGIN * (end - start), end + _MARGIN * (end - start)
    edges = np.array([start, end, start + (end - start) / (1 - headroom)])
    bottom, ceiling, top = scale.inverted().transform(edges)
    axes.set_ylim(bottom, top)

    major, minor = _log_ticks(low if has_zero else bottom, ceiling)
    major = [0.0, *major] if has_zero else major
    axes.set_yticks(major, [plain_number(tick) for tick in major])
    axes.set_yticks(minor, minor=True)
    axes.yaxis.set_minor_formatter(NullFormatter())


def _log_ticks(low: float, high: float) -> tuple[list[float], list[float]]:
    """Major ticks at the roundest numbers of which three fit, and minor ticks."""

    def ticks(mantissas: Sequence[float]) -> list[float]:
        powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        candidates = [mantissa * 10.0**power for power in powers for mantissa in mantissas]
        return [tick for tick in candidates if low <= tick <= high]

    for mantissas in [(1,), (1, 2, 5), (1, 2, 3, 5, 7), (1, 1.5, *range(2, 10))]:
        if len(major := ticks(mantissas)) >= 3:
            break
    if len(major) > 8:
        return major[:: math.ceil(len(major) / 8)], major
    return major, ticks(range(1, 10))
