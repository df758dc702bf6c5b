"""An unfinished run as one .npz file. The archive's CRCs reveal damage."""

import json
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from qpsjax.engine.devices import is_leader
from qpsjax.engine.totals import Totals
from qpsjax.errors import QpsjaxError
from qpsjax.estimation.run import Run
from qpsjax.model.switch import Switch
from qpsjax.storage import migrations
from qpsjax.storage.atomic import replacing

FORMAT_VERSION = 2
_DAMAGE = (OSError, ValueError, KeyError, TypeError, EOFError, RuntimeError, zipfile.BadZipFile)


def save(path: Path, run: Run) -> None:
    """Every process must call this, as it gathers their replicas."""
    arrays: dict[str, Any] = {f"state{k}": leaf for k, leaf in run.simulation.snapshot().items()}
    for index, block in enumerate([*run.blocks, *([run.partial] if run.partial else [])]):
        fields = block._asdict().items()
        arrays |= {f"block{index}.{name}": value for name, value in fields if value is not None}
    header = {
        "format_version": FORMAT_VERSION,
        "replicas": run.simulation.replicas,
        "capacity": run.simulation.switch.capacity,
        "blocks": len(run.blocks),
        "seconds": run.seconds,
        "compile_seconds": run.simulation.compile_seconds,
    }
    if is_leader():
        with replacing(path) as file:
            np.savez(file, header=json.dumps(header), **arrays)


def _damaged(path: Path, error: Exception) -> QpsjaxError:
    return QpsjaxError(
        f"out: the checkpoint {path} is damaged ({error}). Delete it to run that point afresh; "
        "finished results are intact"
    )


def read(path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        header = json.loads(arrays["header"].item())
        version = header["format_version"]
    except _DAMAGE as error:
        raise _damaged(path, error) from None
    if version not in range(1, FORMAT_VERSION + 1):
        raise QpsjaxError(f"out: {path} is from a newer qpsjax; upgrade to resume it")
    return header, arrays


def _block(arrays: dict[str, np.ndarray], index: int) -> Totals:
    fields: Any = {name: arrays.get(f"block{index}.{name}") for name in Totals._fields}
    return Totals(**fields)._replace(slots=int(fields["slots"]))


def load(path: Path, switch: Switch, start: Callable[[int, int], Run]) -> Run:
    """Resumes in the fresh run that `start(replicas, capacity)` makes."""
    header, arrays = read(path)
    state = {name.removeprefix("state"): leaf for name, leaf in arrays.items()}
    try:
        if header["format_version"] == 1:
            migrations.from_format_1(header, state, switch)
        sizes = header["replicas"], header["capacity"]
    except _DAMAGE as error:
        raise _damaged(path, error) from None
    run = start(*sizes)
    try:
        run.simulation.restore(state)
        count = header["blocks"]
        run.blocks = [_block(arrays, index) for index in range(count)]
        run.partial = _block(arrays, count) if f"block{count}.slots" in arrays else None
    except _DAMAGE as error:
        raise _damaged(path, error) from None
    run.seconds = header["seconds"]
    run.simulation.compile_seconds += header["compile_seconds"]
    return run
