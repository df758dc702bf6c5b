"""An unfinished run as .npz files, whose CRCs reveal damage.

One file has the header and the history. The switches are in it too if one process ran them;
otherwise each process writes its own as a *part*, and the header, written last, lists the parts.
"""

import collections
import contextlib
import json
import zipfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from qpsjax.cluster import peers
from qpsjax.engine.meter import Merge
from qpsjax.engine.totals import Totals
from qpsjax.errors import QpsjaxError
from qpsjax.estimation.run import Run
from qpsjax.model.switch import Switch
from qpsjax.storage import archives, migrations
from qpsjax.storage.atomic import replacing

FORMAT_VERSION = 4
DAMAGE = (OSError, ValueError, KeyError, TypeError, EOFError, RuntimeError, zipfile.BadZipFile)

Header = dict[str, Any]


def _write(path: Path, arrays: dict[str, Any]) -> None:
    with replacing(path) as file:
        np.savez(file, **arrays)


def _storable(array: np.ndarray) -> np.ndarray:
    """NumPy's format has no name for types such as bfloat16, so these are stored as raw bytes."""
    is_from_a_library = array.dtype.isbuiltin == 2
    return array.view((np.void, array.itemsize)) if is_from_a_library else array


def save(path: Path, run: Run) -> None:
    """Writes a run's checkpoint. Every process must call this."""
    simulation, rows = run.simulation, run.simulation.own_rows
    arrays: dict[str, Any] = {
        f"state{name}": _storable(leaf) for name, leaf in simulation.snapshot().items()
    }
    header: Header = {
        "format_version": FORMAT_VERSION,
        "replicas": simulation.replicas,
        "capacity": simulation.switch.capacity,
        "blocks": len(run.blocks),
        "seconds": run.seconds,
        "compile_seconds": simulation.compile_seconds,
        "checks": run.progress_of_checks(),
    }
    if peers.count() > 1:
        # Another state has another name, so the last checkpoint stays whole until this one is.
        name = f"{path.stem}.{run.slots}.{header['capacity']}.{rows.start}-{rows.stop}.npz"
        if rows:
            _write(path.with_name(name), arrays)
        parts = peers.gathered((rows and [name, rows.start, rows.stop]) or None)
        header["parts"], arrays = list(filter(None, parts)), {}
    if peers.is_leader():
        for index, block in enumerate([*run.blocks, *([run.partial] if run.partial else [])]):
            sums = {"slots": block.slots, **block.sums}
            arrays |= {f"block{index}.{name}": value for name, value in sums.items()}
        _write(path, {"header": json.dumps(header), **arrays})
        remove(path, but={path, *_parts(path, header)})
    peers.wait_for_all()


def remove(path: Path, but: set[Path] | frozenset[Path] = frozenset()) -> None:
    """Deletes a checkpoint with its parts, and what a killed writer left of one."""
    for file in [path, *path.parent.glob(f"*{path.stem}.*")]:
        if file not in but:
            file.unlink(missing_ok=True)


def _parts(path: Path, header: Header) -> dict[Path, range]:
    """The files that hold the switches, and which replicas each has."""
    parts = header.get("parts", [(path.name, 0, header["replicas"])])
    return {path.with_name(name): range(start, stop) for name, start, stop in parts}


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except DAMAGE as error:
        raise QpsjaxError(
            f"out: the checkpoint {path} is damaged ({error}). Delete it to run that point "
            "afresh; finished results are intact"
        ) from None


def _header(path: Path, switch: Switch) -> Header:
    with _reading(path), path.open("rb") as file, np.load(file) as archive:
        header = json.loads(archive["header"].item())
        if header["format_version"] not in range(1, FORMAT_VERSION + 1):
            raise QpsjaxError(f"out: {path} is from a newer qpsjax; upgrade to resume it")
        if header["format_version"] == 1:
            backlog = archive["state.backlog"]
            header["capacity"] = migrations.capacity_of_format_1(header, backlog, switch)
    return header


def verified_sizes(path: Path, switch: Switch) -> tuple[int, int]:
    """The replicas and capacity of a checkpoint that is whole. The processes share the reading."""
    header = _header(path, switch)
    with _reading(path):
        for part in list({path: None} | _parts(path, header))[peers.index() :: peers.count()]:
            archives.verify(part)
        return header["replicas"], header["capacity"]


def _switches(parts: dict[Path, range], wanted: range) -> dict[str, np.ndarray]:
    found = []
    for part, has in parts.items():
        start, stop = max(wanted.start, has.start), min(wanted.stop, has.stop)
        if start < stop:
            found.append(
                archives.read_rows(part, "state", range(start - has.start, stop - has.start))
            )
    return {name: np.concatenate([rows.pop(name) for rows in found]) for name in list(found[0])}


def _blocks(archive: Any, merges: Mapping[str, Merge]) -> list[Totals]:
    found: dict[str, dict[str, np.ndarray]] = collections.defaultdict(dict)
    for key in archive:
        if (parts := key.partition("."))[0].startswith("block"):
            found[parts[0]][parts[2]] = archive[key]
    in_order = (found[f"block{index}"] for index in range(len(found)))
    return [Totals(int(sums.pop("slots")), sums, merges) for sums in in_order]


def load(path: Path, switch: Switch, start: Callable[[int, int], Run]) -> Run:
    """The stored run, resumed in the fresh one that `start(replicas, capacity)` makes."""
    header = _header(path, switch)
    run = start(header["replicas"], header["capacity"])

    def read(rows: range) -> dict[str, np.ndarray]:
        state = _switches(_parts(path, header), rows)
        if header["format_version"] == 1:
            migrations.from_format_1(state, switch, header["capacity"])
        if header["format_version"] <= 2:
            migrations.from_format_2(state, switch)
        if header["format_version"] <= 3:
            migrations.from_format_3(state, switch)
        return state

    with _reading(path), np.load(path) as archive:
        run.simulation.restore(read)
        blocks, count = _blocks(archive, run.simulation.merges), header["blocks"]
        run.blocks, run.partial = blocks[:count], blocks[count] if len(blocks) != count else None
    run.seconds = header["seconds"]
    run.simulation.compile_seconds += header["compile_seconds"]
    run.resume_checks(header.get("checks", {}))
    return run
