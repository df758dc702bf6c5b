"""Paths from release 0.2.0 that pickled schedulers still hold."""

import sys

from qpsjax.blocks import stateless
from qpsjax.model import scheduler
from qpsjax.schedulers import parametric

_MOVED = {"base": scheduler, "parametric": parametric, "weighted": stateless}
sys.modules |= {f"{__name__}.{name}": module for name, module in _MOVED.items()}
