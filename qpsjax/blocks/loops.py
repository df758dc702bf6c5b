"""The loop of schedulers that go on until their switch is done."""

from qpsjax.lowering.hints import repeat_while

__all__ = ["repeat_while"]
