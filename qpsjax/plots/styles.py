"""A label, a colour and a marker for each scheduler, the same in every figure."""

import re
import zlib
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from matplotlib.colors import to_hex, to_rgb


class Style(NamedTuple):
    """How one scheduler is drawn."""

    label: str
    color: str
    marker: Any
    dashes: Any = "solid"

    def line(self, **overrides: Any) -> dict[str, Any]:
        """Keywords for a matplotlib line."""
        return {
            "color": self.color,
            "marker": self.marker,
            "markersize": _MARKER_SIZES.get(self.marker, 4.0),
            "linestyle": self.dashes,
        } | overrides


# Colours from Okabe and Ito's and Paul Tol's colour-blind-safe sets. Black and grey are left to
# the guides, and hollow markers to points that ran out of budget.
_STANDARD = {
    "qps-1": Style("QPS-1", "#E69F00", "o"),
    "qps-2": Style("QPS-2", "#CC79A7", "v"),
    "qps-3": Style("QPS-3", "#D55E00", "s"),
    "qps-4": Style("QPS-4", "#882255", "P"),
    "islip": Style("iSLIP", "#0072B2", "^"),
    "mwm": Style("MWM", "#009E73", "D"),
    "pim": Style("PIM", "#56B4E9", "<"),
    "ilqf": Style("iLQF", "#332288", ">"),
    "maximal": Style("Maximal", "#999933", "X"),
    "serena": Style("SERENA", "#44AA99", "p"),
    "qps-islip": Style("QPS-iSLIP", "#AA4499", "h"),
    "qps-serena": Style("QPS-SERENA", "#117733", "*"),
}
# Twelve colours are as many as can be told apart, so these add dashes, and take other markers.
_DASHED, _DOTTED = (0, (4, 1.5)), (0, (1, 1))
_STANDARD |= {
    "sw-qps": Style("SW-QPS", "#882255", "o", _DASHED),
    "sb-qps": Style("SB-QPS", "#CC79A7", "s", _DASHED),
    "rr-lqf": Style("RR/LQF", "#332288", "P", _DASHED),
    "hrf": Style("HRF", "#999933", "v", _DASHED),
    "drrm": Style("DRRM", "#56B4E9", "D", _DASHED),
    "tass": Style("Tassiulas", "#0072B2", "X", _DOTTED),
    "serenade": Style("SERENADE", "#44AA99", "^", _DOTTED),
    "ye-shen-panwar": Style("Ye-Shen-Panwar", "#AA4499", "<", _DOTTED),
    "max-size": Style("Maximum size", "#009E73", ">", _DOTTED),
    "fifo": Style("FIFO", "#D55E00", "*", _DOTTED),
    "greedy": Style("Greedy", "#117733", "h", _DASHED),
    "wavefront": Style("Wavefront", "#E69F00", "p", _DOTTED),
    "ocf": Style("OCF", "#332288", "s", _DOTTED),
    "iocf": Style("iOCF", "#56B4E9", "o", _DOTTED),
    "lpf": Style("LPF", "#AA4499", "v", _DASHED),
    "best-of-2": Style("Best-of-2", "#E69F00", "^", _DASHED),
    "rotor": Style("Rotor", "#0072B2", "o", _DASHED),
    "srpt": Style("SRPT", "#882255", "*", _DOTTED),
    "bvn": Style("BvN", "#999933", "P", _DOTTED),
    "solstice": Style("Solstice", "#E69F00", "X", _DASHED),
    "eclipse": Style("Eclipse", "#332288", "o"),
}
_SPARE_COLORS = ("#663333", "#EE3377", "#225555", "#BBCC33", "#997700", "#222255", "#EE8866")
# A thin diamond and three stars, which no standard scheduler has.
_SPARE_MARKERS = ("d", (4, 1, 0), (6, 1, 0), (3, 1, 0))
_SPARE_DASHES = tuple(
    (0, dashes) for dashes in [(4, 1.5), (1, 1), (4, 1, 1, 1), (2, 2), (5, 1, 1, 1, 1, 1)]
)
# Shapes differ in how much of their box they fill; these sizes look alike.
_MARKER_SIZES = {"o": 3.6, "s": 3.3, "D": 3.1, "*": 5.5} | dict.fromkeys(_SPARE_MARKERS[1:], 5.5)


def scheduler_styles(names: Iterable[str]) -> dict[str, Style]:
    """Styles in legend order. A variant has a darker shade of its parent's colour, and dashes.

    A style follows from the name alone, unless another scheduler of the figure already has it.
    """
    styles: dict[str, Style] = {}
    for name in sorted(set(names), key=_legend_order):
        if name in _STANDARD:
            styles[name] = _STANDARD[name]
            continue
        parent = _parent(name)
        colors = [_darker(_STANDARD[parent].color)] if parent else _SPARE_COLORS
        start = _first_choice(name)
        candidates = [
            Style(
                _variant_label(name, parent) if parent else name,
                colors[index % len(colors)],
                _SPARE_MARKERS[index % len(_SPARE_MARKERS)],
                _SPARE_DASHES[index % len(_SPARE_DASHES)],
            )
            # The three lengths are coprime, so this reaches every combination.
            for index in range(
                start, start + len(colors) * len(_SPARE_MARKERS) * len(_SPARE_DASHES)
            )
        ]
        styles[name] = min(candidates, key=lambda style: _likeness(style, list(styles.values())))
    return styles


def _parent(name: str) -> str | None:
    base = name.partition(":")[0]
    if base in _STANDARD:
        return base
    match = re.fullmatch(r"(qps|islip|pim|ilqf|rr-lqf|iocf|best-of)-(\d+|[RKD])", base)
    if match is None:
        return None
    return {"qps": "qps-4", "best-of": "best-of-2"}.get(match[1], match[1])


def _darker(color: str) -> str:
    red, green, blue = to_rgb(color)
    return to_hex((0.62 * red, 0.62 * green, 0.62 * blue))


def _variant_label(name: str, parent: str) -> str:
    base, *options = name.split(":")
    family = re.sub(r"-\d+$", "", _STANDARD[parent].label)
    label = family + base[len(family) :]
    return f"{label} ({', '.join(options)})" if options else label


def _first_choice(name: str) -> int:
    """Neighbouring round counts take neighbouring styles, so that they seldom compete for one."""
    if rounds := re.fullmatch(r"[a-z-]+-(\d+)", name):
        return int(rounds[1])
    if name.endswith(":replacement=false"):
        return 0  # the one option that is routinely drawn beside its parent: the clearest style
    return zlib.crc32(name.encode(errors="replace"))  # hash() differs between processes


def _likeness(style: Style, taken: Sequence[Style]) -> list[int]:
    """How much `style` resembles each taken style of its colour, the closest first."""
    return sorted(
        (
            1 + 2 * (other.marker == style.marker) + (other.dashes == style.dashes)
            for other in taken
            if other.color == style.color
        ),
        reverse=True,
    )


def _legend_order(name: str) -> tuple[int, int, str, list[float], str]:
    """The schedulers of a grid stand together, in the order of their numbers."""
    parent, (function, _, arguments) = _parent(name), name.partition("(")
    numbers = [float(number) for number in re.findall(r"=(-?\d+\.?\d*(?:e-?\d+)?)", arguments)]
    place = list(_STANDARD).index(parent) if parent else len(_STANDARD)
    return place, len(function), function, numbers, name
