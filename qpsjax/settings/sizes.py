"""From the `sizes` setting to distributions, each with the label that its rows get."""

import os
import re
from typing import Any

import numpy as np

from qpsjax import limits, values
from qpsjax.errors import InputError
from qpsjax.model import sizes as distributions
from qpsjax.model.sizes import NAMED, Sizes
from qpsjax.readers.matrix import say
from qpsjax.readers.sizes import read_points
from qpsjax.readers.text.cells import is_number
from qpsjax.readers.text.files import naming


def _facts(sizes: Sizes) -> str:
    return (
        f"sizes of {sizes.first[0]:,} to {sizes.largest:,} packets, with a mean of {sizes.mean:.6g}"
    )


def _of_file(path: Any, label: str, packet_bytes: int | None) -> Sizes:
    with naming(name := os.fsdecode(path)):
        points = read_points(path)
        with naming(f"line {points.lines[-1]}"):
            packets = points.sizes / (packet_bytes or 1)
            sizes = distributions.from_points(label, packets.tolist(), points.shares.tolist())
    notes = [*points.notes]
    if points.is_headed_bytes and not packet_bytes:
        notes.append("its heading speaks of bytes, but without packet_bytes they count as packets")
    unit = f"bytes, {packet_bytes} to a packet" if packet_bytes else "packets"
    say(name, f"a distribution of {len(packets)} points, in {unit}: {_facts(sizes)}", notes)
    return sizes


def _is_taken(label: str) -> bool:
    return values.spelled(label) in NAMED or is_number(label)


def _one(given: Any, others: list[str], packet_bytes: int | None) -> Sizes:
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
    say(f"sizes {given}", _facts(sizes))
    return sizes


def sizes_of(given: Any, packet_bytes: int | None) -> list[Sizes]:
    """A file goes by its name, unless another in the list has that too."""
    if isinstance(given, np.ndarray):
        given = given.tolist()
    items = []
    for one in values.items("sizes", given):
        is_range = isinstance(one, str) and re.fullmatch(r"\d+:\d+:\d+", one)
        items += values.numeric_items("sizes", one) if is_range else [one]
    paths = list({os.fsdecode(one) for one in items if isinstance(one, str | os.PathLike)})
    found = {sizes.label: sizes for sizes in (_one(one, paths, packet_bytes) for one in items)}
    if packet_bytes and found.keys() <= NAMED.keys():
        raise InputError("packet_bytes: the named sizes are in packets already; leave it out")
    return list(found.values())
