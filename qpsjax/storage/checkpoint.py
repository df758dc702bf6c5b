"""An unfinished run as .npz files, whose CRCs reveal damage.

One file has the header and the history. The switches are in it too if one process ran them;
otherwise each process writes its own as a *part*, and the header, written last, lists the parts.
"""

import contextlib
import json
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from qpsjax.cluster import peers
from qpsjax.engine.totals import Totals
from qpsjax.errors import QpsjaxError
from qpsjax.estimation.run import Run
from qpsjax.model.switch import Switch
from qpsjax.storage import archives, migrations
from qpsjax.storage.atomic import replacing

FORMAT_VERSION = 2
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
            fields = block._asdict().items()
            arrays |= {f"block{index}.{name}": value for name, value in fields if value is not None}
        _write(path, {"header": json.dumps(header), **arrays})
        remove(path, but={path, *_parts(path, header)})
    peers.wait_for_all()


def remove(path: Path, but: set[Path] | frozenset[Path] = frozenset()) -> None:
    """Deletes a checkpoint with its parts, and what a killed writer left of one."""
    for one in [path, *path.parent.glob(f"*{path.stem}.*")]:
        if one not in but:
            one.unlink(missing_ok=True)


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
    return {name: np.concatenate([one.pop(name) for one in found]) for name in list(found[0])}


def _block(archive: Any, index: int) -> Totals:
    fields: Any = {name: archive.get(f"block{index}.{name}") for name in Totals._fields}
    return Totals(**fields)._replace(slots=int(fields["slots"]))


def load(path: Path, switch: Switch, start: Callable[[int, int], Run]) -> Run:
    """Resumes in the fresh run that `start(replicas, capacity)` makes."""
    header = _header(path, switch)
    run = start(header["replicas"], header["capacity"])

    def read(rows: range) -> dict[str, np.ndarray]:
        state = _switches(_parts(path, header), rows)
        if header["format_version"] == 1:
            migrations.from_format_1(state, switch, header["capacity"])
        return state

    with _reading(path), np.load(path) as archive:
        run.simulation.restore(read)
        count = header["blocks"]
        run.blocks = [_block(archive, index) for index in range(count)]
        run.partial = _block(archive, count) if f"block{count}.slots" in archive else None
    run.seconds = header["seconds"]
    run.simulation.compile_seconds += header["compile_seconds"]
    return run
