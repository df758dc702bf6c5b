"""Who hears how a sweep is going."""

from typing import Any

from qpsjax.cluster.peers import is_leader
from qpsjax.engine.devices import Hardware
from qpsjax.results.rows import describe
from qpsjax.storage.store import Store


class Observer:
    """May show a sweep's progress, and may stop it. This one does neither."""

    stop_requested = False

    def started(self, hardware: Hardware, store: Store, total: int) -> None:
        """The settings are accepted, and `total` rows will follow."""

    def advanced(self, columns: dict[str, Any], slots: int) -> None:
        """A point has run this many slots so far."""

    def finished(self) -> None:
        """One more row is ready."""

    def close(self) -> None:
        """The sweep has ended, well or not."""


class Progress(Observer):
    """A bar on stderr, or a widget in a notebook."""

    def __init__(self, is_shown: bool) -> None:
        self._is_shown = is_shown
        self._bar: Any = None

    def started(self, hardware: Hardware, store: Store, total: int) -> None:
        if self._is_shown and is_leader():
            from tqdm.auto import tqdm  # in a notebook, importing it may warn

            self._bar = tqdm(total=total, unit="point", leave=False, miniters=0)

    def advanced(self, columns: dict[str, Any], slots: int) -> None:
        if self._bar is not None:
            self._bar.set_postfix_str(f"{describe(columns)}: {slots:,} slots", refresh=False)
            self._bar.update(0)

    def finished(self) -> None:
        if self._bar is not None:
            self._bar.update()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
