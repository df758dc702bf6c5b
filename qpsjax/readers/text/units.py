"""Units of size, time and rate, as headings, cells and flags spell them."""

import re
from fractions import Fraction

from qpsjax.errors import InputError

_RATE = re.compile(
    r"(\d+\.?\d*(?:e\+?\d\d?)?) ?(?:([kmgt]?)(bps|b/s|bits?/s|bits?|b|))", re.IGNORECASE
)
_SLOWEST_BARE_RATE = 10**6  # a smaller number without a unit is likely meant as Gbps


def bits_per_second(setting: str, given: object) -> int:
    """The rate that text such as `100Gbps` stands for. A bare number is bits per second."""
    if (rate := _RATE.fullmatch(str(given).strip())) and not re.fullmatch("B(ps|/s)?", rate[3]):
        bits = Fraction(rate[1]) * 1000 ** " kmgt".index(rate[2].lower() or " ")
        if bits >= (1 if rate[2] or rate[3] else _SLOWEST_BARE_RATE):
            return round(bits)
    raise InputError(f"{setting}: {given!r} is not a rate in bits per second, such as 100Gbps")
