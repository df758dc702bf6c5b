"""What a person sees and does during a run: a progress bar, and Ctrl-C."""

import signal
import sys
from types import FrameType
from typing import Any, Self

from tqdm import tqdm

from qpsjax.engine.devices import Hardware, is_leader
from qpsjax.errors import Interrupted
from qpsjax.results.rows import describe
from qpsjax.storage.store import Store
from qpsjax.sweeps.runner import Observer

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


class Terminal(Observer):
    """A first signal stops the run at the next checkpoint, and a second at once."""

    def __init__(self, repeat_flags: str, resumable: bool) -> None:
        self._repeat_flags, self._resumable = repeat_flags, resumable
        self._bar: tqdm | None = None
        self._handlers: dict[int, Any] = {}
        self._signal_number: int = signal.SIGINT

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        if self.stop_requested:
            raise KeyboardInterrupt
        self.stop_requested, self._signal_number = True, number

    def started(self, hardware: Hardware, store: Store, total: int) -> None:
        store.write("repeat.flags", self._repeat_flags)
        self._handlers = {number: signal.signal(number, self._on_signal) for number in _SIGNALS}
        if is_leader():
            print(f"qpsjax: {total} point{'s' * (total > 1)} on {hardware.name}", file=sys.stderr)
            self._bar = tqdm(total=total, unit="point", leave=False, disable=None, miniters=0)

    def advanced(self, columns: dict[str, Any], slots: int) -> None:
        if self._bar is not None:
            self._bar.set_postfix_str(f"{describe(columns)}: {slots:,} slots", refresh=False)
            self._bar.update(0)

    def finished(self) -> None:
        if self._bar is not None:
            self._bar.update()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if self._bar is not None:
            self._bar.close()
        for number, handler in self._handlers.items():
            signal.signal(number, handler or signal.SIG_DFL)
        if isinstance(error, KeyboardInterrupt):
            hint = "the same command resumes" if self._resumable else "--out makes a run resumable"
            raise Interrupted(f"interrupted; {hint}", 128 + self._signal_number) from None
