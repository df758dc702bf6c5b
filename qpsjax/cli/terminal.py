"""What a person sees and does during a run: a progress bar, and Ctrl-C."""

import signal
import sys
from types import FrameType
from typing import Any, Self

from qpsjax.cluster.peers import is_leader
from qpsjax.engine.devices import Hardware
from qpsjax.errors import Interrupted
from qpsjax.settings.declared import ExecutionSettings
from qpsjax.storage.store import Store
from qpsjax.sweeps.observers import Progress

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


class Terminal(Progress):
    """The command line's observer of a sweep, which shows progress and answers signals.

    Inside its `with` block, Ctrl-C or SIGTERM asks the run to checkpoint and stop. A second
    signal, or one that comes before the run has started, stops it at once.
    """

    def __init__(self, repeat_flags: str, settings: ExecutionSettings) -> None:
        super().__init__(sys.stderr.isatty() if settings.progress is None else settings.progress)
        self._repeat_flags, self._resumable = repeat_flags, settings.out is not None
        self._is_running = False
        self._handlers: dict[int, Any] = {}
        self._signal_number: int = signal.SIGINT

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        self._signal_number = number
        if self.stop_requested or not self._is_running:
            raise KeyboardInterrupt
        self.stop_requested = True

    def started(self, hardware: Hardware, store: Store, total: int) -> None:
        """Writes `repeat.flags`, and says how many points will run on which devices."""
        store.write("repeat.flags", self._repeat_flags)
        self._is_running = True
        if is_leader():
            print(f"qpsjax: {total} point{'s' * (total > 1)} on {hardware.name}", file=sys.stderr)
        super().started(hardware, store, total)

    def __enter__(self) -> Self:
        self._handlers = {number: signal.signal(number, self._on_signal) for number in _SIGNALS}
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, handler or signal.SIG_DFL)
        if isinstance(error, KeyboardInterrupt):
            hint = "the same command resumes" if self._resumable else "--out makes a run resumable"
            raise Interrupted(f"interrupted; {hint}", 128 + self._signal_number) from None
