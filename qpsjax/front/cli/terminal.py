"""What a person sees and does during a run: a progress bar, and Ctrl-C."""

import signal
import sys
from types import FrameType
from typing import Any

from tqdm import tqdm

from qpsjax.engine.devices import Hardware, is_leader
from qpsjax.front.runner import Observer
from qpsjax.front.storage.store import Store

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def describe(columns: dict[str, Any]) -> str:
    words = [columns[name] for name in ("scheduler", "pattern", "arrivals") if name in columns]
    numbers = [name for name in ("ports", "load", "burst") if columns.get(name) is not None]
    return " ".join([*words, *(f"{name}={columns[name]:g}" for name in numbers)])


class Terminal(Observer):
    """A first signal stops the run at the next checkpoint, and a second at once."""

    def __init__(self, repeat_flags: str) -> None:
        self._repeat_flags = repeat_flags
        self._bar: tqdm | None = None
        self._handlers: dict[int, Any] = {}
        self.signal_number: int = signal.SIGINT

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        if self.stop_requested:
            raise KeyboardInterrupt
        self.stop_requested, self.signal_number = True, number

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

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
        for number, handler in self._handlers.items():
            signal.signal(number, handler or signal.SIG_DFL)
