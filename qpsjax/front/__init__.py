"""Paths from release 0.1.0 that programs, pickled rows and installed commands still hold."""

import sys

from qpsjax.cli import main
from qpsjax.front import readers  # noqa: F401
from qpsjax.results import rows

sys.modules |= {f"{__name__}.results": rows, f"{__name__}.cli.main": main}
