"""The report of `qpsjax check`."""

from qpsjax.cli.definitions import Checking
from qpsjax.errors import InputError, QpsjaxError
from qpsjax.inspection import machine
from qpsjax.schedulers import catalog
from qpsjax.settings.schedulers import resolve_all

_ACCELERATOR_REPLICAS, _CPU_REPLICAS = 1024, 16


def report(settings: Checking) -> None:
    if settings.all and settings.scheduler:
        raise InputError("all: checks every built-in scheduler; leave out either it or scheduler")
    schedulers = resolve_all(
        settings.scheduler or (catalog.SAMPLE if settings.all else machine.FEW)
    )
    first, cpu = sides = machine.two_sides(settings.platform)
    is_alone = first.devices[0] in cpu.devices
    replicas = settings.replicas or (_CPU_REPLICAS if is_alone else _ACCELERATOR_REPLICAS)
    if is_alone:
        print("There is no accelerator, so this compares two layouts on the CPU.")
    else:
        print("If it crashes or differs, try again with XLA_FLAGS=--xla_gpu_enable_command_buffer=")
    print(f"A: {first.name}{', laid out as an accelerator' * is_alone}. B: {cpu.name}.")
    print(f"{replicas} switches of {settings.ports} ports; times in microseconds.\n")
    width = max(len(one.name) for one in schedulers)

    def line(name: str, arrivals: str, times: list[str], verdict: str) -> None:
        cells = [name.ljust(max(width, 9)), f"{arrivals:19}", *(f"{t:>13}" for t in times), verdict]
        print(*cells, sep="  ", flush=True)

    headings = [f"{side} {unit}" for side in "AB" for unit in ("switch-slot", "slot")]
    line("scheduler", "arrivals", headings, "sums")
    failed = 0
    for found in machine.compare(machine.cases(schedulers, settings.ports), replicas, sides):
        scheduler, traffic, tails = found.case
        verdict = "equal" if found.is_exact else "agree (floats)"
        line(
            scheduler.name,
            ("a chain" if traffic.chain else traffic.arrivals) + ", tails" * tails,
            [f"{1e6 * one / n:.4g}" for one in found.slot_seconds for n in (replicas, 1)],
            f"DIFFER: {', '.join(found.differences)}" if found.differences else verdict,
        )
        failed += bool(found.differences)
    if failed:
        raise QpsjaxError(f"{failed} of the cases differ, so do not trust results from here")
    print("\nAll agree.")
