"""From the `sizes` setting to distributions, each with the label that its rows get."""

import os
import re
from typing import Any

import numpy as np

from qpsjax import limits, values
from qpsjax.errors import InputError
from qpsjax.model import sizes as distributions
from qpsjax.model.sizes import NAMED, Sizes
from qpsjax.readers.matrix import log_reading
from qpsjax.readers.sizes import Points, read_points
from qpsjax.readers.text import units
from qpsjax.readers.text.cells import is_number
from qpsjax.readers.text.files import naming
from qpsjax.settings.declared import DEFAULT_PACKET_BYTES

_MEAN_TOLERANCE = 0.01  # a stated mean may come from shares that were rounded afterwards


def _facts(sizes: Sizes) -> str:
    return (
        f"sizes of {sizes.first[0]:,} to {sizes.largest:,} packets, with a mean of {sizes.mean:.6g}"
    )


def _mean(sizes: np.ndarray, shares: np.ndarray) -> float:
    """With the sizes between two points uniform, and none rounded up."""
    middles = (sizes + np.r_[sizes[0], sizes[:-1]]) / 2
    return float(middles @ np.diff(shares, prepend=0))


def _with_stated_mean(points: Points) -> tuple[Points, list[str]]:
    """The reading that gives the mean which the file states, uniform or in steps, and notes."""
    if not points.means:
        return points, []
    (line, typed), sizes, shares = max(points.means.items()), points.sizes, points.shares
    steps = points._replace(sizes=np.repeat(sizes, 2)[1:], shares=np.repeat(shares, 2)[:-1])
    uniform, stepped, stated = _mean(sizes, shares), _mean(*steps[:2]), float(typed)
    # Rounding up to whole sizes adds a half to the mean of those that lie between two points.
    rounded_up = uniform + np.diff(shares)[np.diff(sizes) > 0].sum() / 2
    miss = min(abs(uniform - stated), abs(rounded_up - stated))
    miss_of_steps = abs(stepped - stated)
    rounding = 10.0 ** -len(typed.partition(".")[2]) / 2
    if min(miss, miss_of_steps) > max(_MEAN_TOLERANCE * stated, rounding):
        if typed == str(len(sizes)):
            return points, [f"line {line} is taken as the count of points"]
        raise InputError(
            f"line {line} gives the mean as {typed}, but the points give {uniform:.6g} if the "
            f"sizes between them are uniform, and {stepped:.6g} if they are steps; mend the "
            "points, or delete that line"
        )
    if miss <= max(miss_of_steps, min(rounding, _MEAN_TOLERANCE * stated)):
        return points, []
    return steps, [f"the points are taken as steps, which give the mean on line {line}"]


def _of_file(path: Any, label: str, packet_bytes: int | None) -> tuple[Sizes, bool]:
    with naming(name := os.fsdecode(path)):
        given = read_points(path, bool(packet_bytes))
        points, notes = _with_stated_mean(given)
        unit = points.unit or (units.BYTES if packet_bytes else units.PACKETS)
        is_bytes = unit.base == "bytes"
        size = (packet_bytes or DEFAULT_PACKET_BYTES) if is_bytes else 1
        with naming(f"line {points.last_line}"):
            packets = points.sizes * float(unit.scale) / size
            sizes = distributions.from_points(label, packets.tolist(), points.shares.tolist())
    measure = unit.name + f", {size} bytes to a packet" * is_bytes
    facts = f"a distribution of {len(given.sizes)} points, in {measure}: {_facts(sizes)}"
    log_reading(name, facts, notes)
    return sizes, is_bytes


def _is_taken(label: str) -> bool:
    return values.spelled(label) in NAMED or is_number(label)


def _distribution(given: Any, others: list[str], packet_bytes: int | None) -> tuple[Sizes, bool]:
    """The distribution, and whether it was given in bytes."""
    is_text = isinstance(given, str)
    if is_text and (name := values.spelled(given)) in NAMED:
        sizes = distributions.named(name)
    elif isinstance(given, os.PathLike) or (is_text and not is_number(given)):
        if not os.path.exists(given):
            raise InputError(
                f"sizes: {os.fspath(given)!r} is neither a name nor a file; valid: "
                f"{', '.join(NAMED)}, a number of packets, or the path of a distribution"
            )
        path = os.fsdecode(given)
        name = os.path.basename(path)
        label = path if list(map(os.path.basename, others)).count(name) > 1 else name
        return _of_file(path, os.path.join(".", label) if _is_taken(label) else label, packet_bytes)
    else:
        most = limits.MAX_MESSAGE * (packet_bytes or 1)
        packets = -(-values.whole("sizes", given, 1, most) // (packet_bytes or 1))
        sizes = distributions.from_points(str(packets), [packets], [1])
    log_reading(f"sizes {given}", _facts(sizes))
    return sizes, sizes.label not in NAMED


def sizes_of(given: Any, packet_bytes: int | None) -> list[Sizes]:
    """The distributions of a sweep. A file goes by its name, unless another has that too."""
    if isinstance(given, np.ndarray):
        given = given.tolist()
    items = []
    for item in values.items("sizes", given):
        is_range = isinstance(item, str) and re.fullmatch(r"\d+:\d+:\d+", item)
        items += values.numeric_items("sizes", item) if is_range else [item]
    paths = list({os.fsdecode(item) for item in items if isinstance(item, str | os.PathLike)})
    found = [_distribution(item, paths, packet_bytes) for item in items]
    if packet_bytes and not any(is_bytes for _, is_bytes in found):
        raise InputError("packet_bytes: these sizes are in packets already; leave it out")
    return list({sizes.label: sizes for sizes, _ in found}.values())
