"""The directory of a sweep. docs/sweeps.md describes its files."""

import contextlib
import hashlib
import json
import logging
import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from qpsjax.cluster import peers
from qpsjax.errors import InputError, QpsjaxError
from qpsjax.storage import checkpoint, migrations
from qpsjax.storage.atomic import Denied, replacing, write_text
from qpsjax.storage.locking import locked

LOG = logging.getLogger("qpsjax.out")
FORMAT_VERSION = 4
_DEFAULT_ESTIMATOR = "controlled"


Points = dict[str, dict[str, Any]]  # by key


class Damaged(QpsjaxError):
    """A stored file is not as it was written."""


def key_of(identity: dict[str, Any]) -> str:
    """A short hash of a dict: the name of a point, or the checksum of a file."""
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:20]


def _read_json(path: Path, field: str) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
        if content["format_version"] not in range(1, FORMAT_VERSION + 1):
            raise QpsjaxError(f"out: {path} is from a newer qpsjax; upgrade to use it")
        if content["checksum"] != key_of(content[field]):
            raise ValueError("wrong checksum")
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise Damaged(
            f"out: {path} is damaged ({error}). Delete it and run the same command to redo it"
        ) from None
    return content[field]


def in_order(points: Points) -> list[str]:
    """The keys, from the first point finished to the last."""
    return sorted(points, key=lambda key: points[key]["order"])


def read_point(path: Path) -> dict[str, Any]:
    """Its `arrays`, if it has any, lie in a file beside it."""
    point = _read_json(path, "point")
    if "arrays" not in point:
        return point
    try:
        with path.with_suffix(".npz").open("rb") as file, np.load(file) as archive:
            return point | {"arrays": {name: archive[name] for name in point["arrays"]}}
    except checkpoint.DAMAGE as error:
        raise Damaged(
            f"out: the arrays of {path} are damaged ({error}). Delete that file and run the same "
            "command to redo it"
        ) from None


def _write_point(path: Path, point: dict[str, Any]) -> None:
    if arrays := point.get("arrays"):
        with replacing(path.with_suffix(".npz")) as file:
            np.savez(file, format_version=FORMAT_VERSION, **arrays)
        point = point | {"arrays": list(arrays)}
    _write_json(path, "point", point)


def is_a_search(directory: Path) -> bool:
    """Whether `capacity` wrote it, if its settings are there to say so."""
    with contextlib.suppress(Damaged):
        return (
            _read_json(directory / "settings.json", "manifest")["settings"]["command"] == "capacity"
        )
    return False


def _write_json(path: Path, field: str, content: dict[str, Any]) -> None:
    whole = {"format_version": FORMAT_VERSION, "checksum": key_of(content), field: content}
    write_text(path, json.dumps(whole, allow_nan=False) + "\n")


class Store:
    """Finished points by key. Every process reads the directory, and the leader alone writes."""

    def __init__(
        self,
        directory: Path | None,
        manifest: dict[str, Any],
        as_files: Callable[["Store"], dict[str, str]],
        lost: threading.Event,
    ) -> None:
        self.directory, self.manifest, self._as_files = directory, manifest, as_files
        self._table_is_stale, self._next_table, self._lost = False, 0.0, lost
        self._behind: set[str] = set()  # the files that could not be replaced
        self.points: Points = {}
        if directory is not None:
            for path in sorted(directory.glob("points/*.json")):
                self.points[path.stem] = read_point(path)

    @property
    def estimator(self) -> str:
        """That of all its points."""
        return self.manifest["settings"]["estimator"]

    def write_manifest(self) -> None:
        """Records what its results must have in common. Every process must call this."""
        if directory := self._writable:
            _write_json(directory / "settings.json", "manifest", self.manifest)
        peers.wait_for_all()
        if self.directory and not (self.directory / "settings.json").exists():
            raise _not_shared(self.directory)

    def _held(self) -> Path | None:
        if self._lost.is_set():
            raise QpsjaxError(f"out: another run took over {self.directory} while this one paused")
        return self.directory

    @property
    def _writable(self) -> Path | None:
        return self._held() if peers.is_leader() else None

    def checkpoint(self, key: str) -> Path | None:
        directory = self._held()
        return directory and directory / "checkpoints" / f"{key}.npz"

    def finish(self, key: str, point: dict[str, Any], keep_checkpoint: bool = False) -> None:
        earlier = self.points.get(key, {"order": len(self.points)})
        self.points[key] = point = point | {"order": earlier["order"]}
        self._table_is_stale = True
        if directory := self._writable:
            _write_point(directory / "points" / f"{key}.json", point)
        if not keep_checkpoint:
            self.remove_checkpoints([key])

    def remove_checkpoints(self, keys: Iterable[str]) -> None:
        for key in keys:
            if self._writable and (path := self.checkpoint(key)):
                checkpoint.remove(path)

    def write(self, name: str, text: str | Iterable[str]) -> None:
        """A file that only repeats what is stored, so a run goes on if a spreadsheet holds it."""
        if not (directory := self._writable):
            return
        try:
            write_text(directory / name, text)
            self._behind.discard(name)
        except Denied:
            if name not in self._behind:
                LOG.warning(
                    "%s cannot be replaced; is it open in another program? The points are safe. "
                    "Close it, and this run or the same command will bring it up to date",
                    directory / name,
                )
            self._behind.add(name)

    def write_table(self) -> None:
        began = time.monotonic()
        for name, text in self._as_files(self).items() if self._writable else ():
            if text:
                self.write(name, text)
        self._table_is_stale, self._next_table = False, began + 30 * (time.monotonic() - began)

    def refresh_table(self) -> None:
        """Brings results.csv up to date, unless that would take over a thirtieth of the time."""
        if self._table_is_stale and time.monotonic() >= self._next_table:
            self.write_table()


def _not_shared(directory: Path) -> InputError:
    return InputError(f"out: {directory} must be on a file system that all processes share")


def different(directory: Path | None, name: str) -> InputError:
    """The refusal of an input that has the name of another in the directory."""
    how = ', as in pattern={"NAME": matrix}' if name.startswith("matrix ") else ""
    return InputError(
        f"out: {directory} holds results of a different {name}; "
        f"give the new one another name{how}, or use another directory"
    )


def _check_agreement(directory: Path, stored: dict[str, Any], manifest: dict[str, Any]) -> None:
    remedy = "use the stored value, or another directory"
    for name, value in manifest["settings"].items():
        if (old := stored["settings"].get(name)) != value:
            was, now = ("the default" if given is None else given for given in (old, value))
            raise InputError(
                f"out: {directory} holds results with {name} {was}, not {now}; {remedy}"
            )
    for name, digest in manifest["inputs"].items():
        if stored["inputs"].get(name, digest) != digest:
            raise different(directory, name.partition(" @")[0])


def _with_estimator(manifest: dict[str, Any], default: str) -> dict[str, Any]:
    settings = manifest["settings"]
    return manifest | {"settings": settings | {"estimator": settings["estimator"] or default}}


def _binding_manifest(out: Any) -> dict[str, Any]:
    """Until there is a result or a checkpoint, earlier settings bind nothing."""
    if out is None:
        return {}
    directory = Path(out).expanduser()
    path = directory / "settings.json"
    has_work = os.path.exists(path) and any(chain(*map(directory.glob, ("*/*.json", "*/*.npz"))))
    return _read_json(path, "manifest") if has_work else {}


def known_inputs(out: Any) -> dict[str, str]:
    """The digests of the named inputs whose results a directory holds."""
    return _binding_manifest(out).get("inputs", {})


def known_keys(out: Any) -> set[str]:
    """The keys of the points that a directory holds, finished or not."""
    if out is None:
        return set()
    directory = Path(out).expanduser()
    paths = chain(directory.glob("points/*.json"), directory.glob("checkpoints/[!.]*.npz"))
    return {path.name.partition(".")[0] for path in paths}


def known_files(out: Any) -> dict[str, tuple[str, str]]:
    """By label, the path and digest of each matrix file. In format 1 the label is the path."""
    stored = _binding_manifest(out)
    inputs = stored.get("inputs", {})
    labels = {name.partition(" for pattern ")[2]: digest for name, digest in inputs.items()}
    return {label: (label, labels[label]) for label in labels if label} | stored.get("files", {})


def _claim(directory: Path, stack: contextlib.ExitStack, lost: threading.Event) -> None:
    """Makes the directory, and locks it."""
    path = directory / "settings.json"
    try:
        directory.mkdir(parents=True, exist_ok=True)
        stack.enter_context(locked(directory, lost))
        if not path.exists() and (directory / "results.csv").exists():
            raise InputError(
                f"out: {directory} has a results.csv but no settings.json, so a run would "
                "overwrite it; move it away, or use another directory"
            )
        for name in ("points", "checkpoints"):
            (directory / name).mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(
            f"out: cannot write to {directory} ({error.strerror}); give a writable directory"
        ) from None


def _merged(directory: Path, manifest: dict[str, Any]) -> dict[str, Any]:
    """A command's manifest, with all that the directory's holds. It refuses a conflict."""
    if not (stored := _binding_manifest(directory)):
        return _with_estimator(manifest, _DEFAULT_ESTIMATOR)
    migrations.bring_manifest_up_to_date(stored)
    manifest = _with_estimator(manifest, stored["settings"]["estimator"])
    _check_agreement(directory, stored, manifest)
    kept = {part: stored.get(part, {}) | manifest[part] for part in ("inputs", "files")}
    return stored | manifest | kept


@contextlib.contextmanager
def open_store(
    out: Any, manifest: dict[str, Any], as_files: Callable[[Store], dict[str, str]]
) -> Iterator[Store]:
    """The manifest's `settings` must equal the stored ones, and so must each of its `inputs`.

    Nothing in the directory changes before `write_manifest`.
    """
    lost = threading.Event()
    if out is None:
        yield Store(None, _with_estimator(manifest, _DEFAULT_ESTIMATOR), as_files, lost)
        return
    directory = Path(out).expanduser()
    with contextlib.ExitStack() as stack:
        if peers.is_leader():
            _claim(directory, stack, lost)
        peers.wait_for_all()
        if not (directory / "points").exists():
            raise _not_shared(directory)
        store = Store(directory, _merged(directory, manifest), as_files, lost)
        found = [
            store.estimator,
            sorted(store.points),
            sorted(p.name for p in directory.glob("*/*.npz")),
        ]
        peers.require_same({"what they find in out": key_of({"found": found})})
        yield store
