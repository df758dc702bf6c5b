"""When a figure must tell seeds apart."""

from collections.abc import Sequence

from qpsjax.plots.columns import Row
from qpsjax.plots.drains import drain_settings
from qpsjax.results.columns import POINT_COLUMNS


def seeds_if_repeated(rows: Sequence[Row]) -> Sequence[Row]:
    """The rows, which keep their seeds only if some point has several. Each then gets its panels.

    Otherwise one curve may well join points of different seeds.
    """
    names = (*POINT_COLUMNS, *drain_settings(rows))
    runs = {(tuple(map(row.get, names)), row.get("seed")) for row in rows}
    if len(runs) > len({point for point, _ in runs}):
        return rows
    return [{name: value for name, value in row.items() if name != "seed"} for row in rows]
