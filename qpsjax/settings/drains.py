"""The settings of a drain, and the patterns that they name, each with its number of packets."""

import functools
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from qpsjax import limits
from qpsjax.errors import InputError
from qpsjax.model.patterns import PATTERN_FORMS
from qpsjax.readers.demand import Demand
from qpsjax.readers.matrix import log_reading
from qpsjax.readers.text import units
from qpsjax.settings import declared
from qpsjax.settings.declared import (
    ExecutionSettings,
    FormatSetting,
    Matrix,
    Names,
    Numbers,
    OpticalSettings,
    PathLike,
    SchedulerLike,
    SchedulerSetting,
    SparseMatrix,
    TrafficSettings,
)
from qpsjax.settings.fields import Form, each, number, setting, whole
from qpsjax.settings.patterns import KnownFiles, Pattern, patterns
from qpsjax.settings.traces import UNKNOWN_UNIT, whole_packets


@dataclass(kw_only=True)
class DemandSettings(OpticalSettings[Numbers, Names], FormatSetting, SchedulerSetting[Names]):
    """A demand, its switch and its scheduler."""

    pattern: PathLike | Matrix | SparseMatrix | Names = setting(
        "all_to_all", Form("LIST"), f"{', '.join(PATTERN_FORMS)}, or a traffic file."
    )
    ports: int | Numbers | None = setting(
        None,
        each(declared.PORTS),
        "Switch size N; a list may have fewer.",
        f"{declared.DEFAULT_PORTS}, or that of the matrix",
    )
    packets: int | Numbers | None = setting(
        None,
        each(declared.PACKETS),
        "Packets at the busiest port, or under moe at each input.",
        "what a matrix or file holds",
    )
    packet_bytes: int | None = setting(
        None,
        declared.PACKET_BYTES,
        "Without packets: says that the amounts are bytes, so many to a packet.",
        f"{declared.DEFAULT_PACKET_BYTES}, where a file's form, heading or cells say bytes",
    )
    window: int | Numbers | None = setting(
        None,
        each(whole(1, limits.MAX_SLOTS - 1)),
        "Slots after which to stop, and report the share of packets sent.",
    )


@dataclass(kw_only=True)
class DrainRecordSettings(DemandSettings[Numbers, Names]):
    """The settings of `record_drain`."""

    seed: int = setting(0, declared.SEED, "At one seed, all schedulers get the same demand.")
    platform: str | None = setting(None, declared.PLATFORM, "The kind of device.", "JAX's best")


@dataclass(kw_only=True)
class DrainSettings(ExecutionSettings[Numbers], DemandSettings[Numbers, Names]):
    """The settings of `drain`."""

    estimator: ClassVar[str] = "plain"  # type: ignore[misc]  # which is no setting here

    replicas: int | None = setting(
        None,
        whole(1, limits.MAX_REPLICAS),
        "Demands for each row: exactly so many, or with rtol at least so many.",
        "as many as rtol needs",
    )
    confidence: float = setting(0.98, number(0.5, 0.999999), "Level of every interval.")
    rtol: float | None = setting(
        None,
        number(1e-9, 1),
        "Half-width to reach, as a share of the mean: of makespan and ratio, or delivered_share.",
        f"{declared.DEFAULT_RTOL}",
    )
    max_seconds: float = setting(
        declared.DEFAULT_POINT_SECONDS, declared.SECONDS, "Time for each row, without compilation."
    )
    baseline: SchedulerLike | None = setting(
        None, Form("NAME"), "Also each row's difference from this scheduler, with an interval."
    )


def _from_bytes(demand: Demand, unit: units.Unit, packet_bytes: int) -> np.ndarray:
    """Each entry of a list is rounded up by itself, as the messages of a trace are."""
    ports, records = len(demand.matrix), demand.records
    if records:
        voqs = records.ends[0] * ports + records.ends[1]
        # They are not all of a demand that was mirrored.
        if np.allclose(np.bincount(voqs, records.amounts, ports**2), demand.matrix.ravel(), atol=0):
            packets = whole_packets(records.amounts * float(unit.scale) / packet_bytes)
            return np.bincount(voqs, packets, ports**2).reshape(ports, ports)
    return whole_packets(demand.matrix * float(unit.scale) / packet_bytes)


def _in_packets(packet_bytes: int | None, name: str, demand: Demand) -> np.ndarray:
    """The matrix of a user's demand, as it is not to be scaled."""
    stated = demand.records.unit if demand.records else None
    unit, matrix = stated or (units.BYTES if packet_bytes else units.PACKETS), demand.matrix
    if unit.base == "bytes":
        size = packet_bytes or declared.DEFAULT_PACKET_BYTES
        matrix = _from_bytes(demand, unit, size)
        log_reading(name, f"{matrix.sum():,.0f} packets of {size} bytes")
    elif packet_bytes:
        raise InputError(f"packet_bytes: {name} counts packets, not bytes; leave it out")
    elif demand.records and not stated:
        log_reading(name, f"{matrix.sum():,.0f} packets", [UNKNOWN_UNIT])
    for row, column in np.argwhere(matrix % 1)[:1]:
        raise InputError(
            f"pattern: row {row + 1}, column {column + 1} of {name} is {matrix[row, column]:.15g}, "
            "which is no whole number of packets; give packets, to scale it"
        )
    with np.errstate(over="ignore"):
        busiest = max(matrix.sum(axis=0).max(), matrix.sum(axis=1).max())
    if not busiest <= limits.MAX_INPUT_BACKLOG:
        cure = "raise" if unit.base == "bytes" else "if the amounts are bytes, give"
        raise InputError(
            f"pattern: a port of {name} has {busiest:,.15g} packets, and the limit is "
            f"{limits.MAX_INPUT_BACKLOG:,}; give packets, to scale it, or {cure} packet_bytes"
        )
    return matrix


def demand_patterns(settings: DemandSettings, known: KnownFiles) -> list[tuple[Pattern, int]]:
    """Each pattern, with each number of packets to which it is scaled.

    `known` describes the files whose results the output directory holds.
    """
    names = ("pattern", "pattern_format", "ports", "packet_bytes")
    given: dict[str, Any] = {name: getattr(settings, name) for name in names}
    if packets := settings.listed("packets"):
        if settings.packet_bytes:
            raise InputError("packet_bytes: has no effect on a demand that packets scales")
        found = patterns(TrafficSettings(**given), known)
        return [(pattern, count) for pattern in found for count in packets]
    in_packets = functools.partial(_in_packets, settings.packet_bytes)
    found = patterns(TrafficSettings(**given), known, in_packets=in_packets)
    for pattern in [pattern for pattern in found if pattern.is_named]:
        raise InputError(f"packets: is required with {pattern.label}, as in packets=1000")
    return [(pattern, pattern.packets) for pattern in found]
