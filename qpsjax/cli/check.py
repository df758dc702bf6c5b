"""The report of `qpsjax check`."""

from qpsjax.cli.definitions import Checking
from qpsjax.errors import InputError, QpsjaxError
from qpsjax.inspection import machine
from qpsjax.schedulers import catalog
from qpsjax.settings.schedulers import resolve_all

_ACCELERATOR_REPLICAS, _CPU_REPLICAS = 1024, 16


def report(settings: Checking) -> None:
    """Prints a line for each case, and raises `QpsjaxError` if the two devices differ in any."""
    if settings.all and settings.scheduler:
        raise InputError("all: checks every built-in scheduler; leave out either it or scheduler")
    schedulers = resolve_all(
        settings.scheduler or (catalog.SAMPLE if settings.all else machine.DEFAULT_SCHEDULERS)
    )
    accelerator, cpu = pair = machine.accelerator_and_cpu(settings.platform)
    is_cpu_only = accelerator.devices[0] in cpu.devices
    replicas = settings.replicas or (_CPU_REPLICAS if is_cpu_only else _ACCELERATOR_REPLICAS)
    if is_cpu_only:
        print("There is no accelerator, so this compares two layouts on the CPU.")
    layout = ", laid out as an accelerator" if is_cpu_only else ""
    print(f"A: {accelerator.name}{layout}. B: {cpu.name}.")
    print(f"{replicas} switches of {settings.ports} ports; times in microseconds.\n")
    width = max(len(scheduler.name) for scheduler in schedulers)

    def print_line(name: str, arrivals: str, times: list[str], verdict: str) -> None:
        cells = [name.ljust(max(width, 9)), f"{arrivals:19}", *(f"{t:>13}" for t in times), verdict]
        print(*cells, sep="  ", flush=True)

    headings = [f"{side} {unit}" for side in "AB" for unit in ("switch-slot", "slot")]
    print_line("scheduler", "arrivals", headings, "sums")
    failed = 0
    for comparison in machine.compare(machine.cases(schedulers, settings.ports), replicas, pair):
        scheduler, traffic, tails = comparison.case
        verdict = "equal" if comparison.is_exact else "agree (floats)"
        print_line(
            scheduler.name,
            ("a chain" if traffic.chain else traffic.arrivals) + ", tails" * tails,
            [
                f"{1e6 * seconds / n:.4g}"
                for seconds in comparison.slot_seconds
                for n in (replicas, 1)
            ],
            f"DIFFER: {', '.join(comparison.differences)}" if comparison.differences else verdict,
        )
        failed += bool(comparison.differences)
    if failed:
        raise QpsjaxError(f"{failed} of the cases differ, so do not trust results from here")
    print("\nAll agree.")
