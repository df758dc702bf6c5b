"""The commands, and the flags that the library does not have."""

from dataclasses import dataclass
from typing import NamedTuple

from qpsjax import values
from qpsjax.results.tables import FORMATS
from qpsjax.settings.declared import (
    DEFAULT_PORTS,
    LINE_RATE,
    PACKET_BYTES,
    PLATFORM,
    PORTS,
    CapacitySettings,
    FormatSetting,
    LoadSettings,
    SweepSettings,
    WatchSettings,
)
from qpsjax.settings.drains import DrainSettings
from qpsjax.settings.drawing import Drawing, Tabulating
from qpsjax.settings.fields import SWITCH, About, Form, Settings, choice, setting, whole


@dataclass(kw_only=True)
class Printing(Settings):
    """The flag that says how rows are printed."""

    format: str = setting("table", choice(*FORMATS), "What goes to stdout.", local=True)


@dataclass(kw_only=True)
class Picturing(Settings):
    """The flag that draws the circuits of a drain."""

    picture: str | None = setting(
        None,
        Form("STEM", values.path),
        "Also draw each row's first demand through time, as STEM.png and STEM.pdf.",
        local=True,
    )


@dataclass(kw_only=True)
class Joining(Settings):
    """The flags that join several processes into one job."""

    distributed: bool = setting(
        False, SWITCH, "Join a Slurm or Open MPI job. Give mpirun --bind-to none.", local=True
    )
    coordinator: str | None = setting(
        None, Form("HOST:PORT"), "Join other processes by hand: process 0's address.", local=True
    )
    processes: int | None = setting(None, whole(1, 2**16), "With coordinator: count.", local=True)
    process_id: int | None = setting(None, whole(0, 2**16), "With coordinator: which.", local=True)


@dataclass(kw_only=True)
class Checking(Settings):
    """The flags of `qpsjax check`."""

    scheduler: str | None = setting(
        None, Form("LIST"), "What to check.", "one for each arrival model"
    )
    all: bool = setting(False, SWITCH, "Check every built-in scheduler, which takes minutes.")
    ports: int = setting(DEFAULT_PORTS, PORTS, "Switch size N.")
    replicas: int | None = setting(None, whole(8, 2**16), "Switches.", "1024; 16 on a CPU alone")
    platform: str | None = setting(None, PLATFORM, "The kind of device to check.", "JAX's best")


@dataclass(kw_only=True)
class Converting(FormatSetting):
    """The flags of `qpsjax traffic`."""

    packet_bytes: int | None = setting(
        None, PACKET_BYTES, "Also show a trace's packets and slots, at so many bytes to a packet."
    )
    line_rate: str | float | None = setting(
        None, LINE_RATE, "Also show them at this speed of a port, such as 100Gbps."
    )
    csv: str | None = setting(None, Form("FILE"), "Write the matrix, with its ports' names.")
    plot: str | None = setting(None, Form("STEM"), "Draw a heat map, as STEM.png and STEM.pdf.")


class Command(NamedTuple):
    """A command, with its help and its flags."""

    summary: str
    examples: tuple[str, ...]
    groups: tuple[type[Settings], ...]
    argument: str = ""

    @property
    def flags(self) -> dict[str, About]:
        return {name: about for group in self.groups for name, about in group.declared().items()}


COMMANDS = {
    "run": Command(
        "Estimate mean delay and throughput, with confidence intervals.",
        (
            "qpsjax run --scheduler=qps-3,islip --pattern=uniform,diagonal --load=0.1:0.7:0.1",
            "qpsjax run --load=0.75 --arrivals=onoff --burst=16 --tails --out=results",
            "qpsjax run --scheduler=mwm,rotor --load=0.5 --reconfiguration=10 --hold=adaptive",
            "qpsjax run --load=0.6 --arrivals=messages --sizes=websearch --rtol=0.1 --out=results",
            "qpsjax run --arrivals=trace --pattern=trace.csv --out=results",
            "qpsjax run --flagfile=sweep.flags",
        ),
        (SweepSettings, Printing, Joining),
    ),
    "capacity": Command(
        "Find the maximum stable load and the saturation throughput.",
        ("qpsjax capacity --scheduler=qps-1 --pattern=all",),
        (CapacitySettings, Printing, Joining),
    ),
    "drain": Command(
        "Find how soon a demand is through an optical switch, and how far that is from the bound.",
        (
            "qpsjax drain --scheduler=eclipse,solstice --pattern=sparse --packets=2000 "
            "--reconfiguration=20",
            "qpsjax drain --scheduler=mwm,qps-3 --hold=gated --pattern=shuffle.csv --picture=bars",
        ),
        (DrainSettings, Picturing, Printing, Joining),
    ),
    "bound": Command(
        "Compute QPS-1's proven bounds, the output-queued floor, and MWM's heavy-traffic limit.",
        ("qpsjax bound --pattern=uniform --load=0.4 --arrivals=independent",),
        (LoadSettings, Printing),
    ),
    "traffic": Command(
        "Say what a traffic file holds, and show its first lines as they are read.",
        ("qpsjax traffic demands.xml", "qpsjax traffic flows.txt --csv=matrix.csv --plot=matrix"),
        (Converting,),
        argument="FILE",
    ),
    "check": Command(
        "Compare the accelerator's sums with the CPU's, and time both. Run it first on a machine.",
        ("qpsjax check --platform=gpu",),
        (Checking,),
    ),
    "plot": Command(
        "Draw the results in DIR as PNG and PDF, without running anything.",
        ("qpsjax plot results", "qpsjax plot results --metric=p99_delay --out=figures/tail"),
        (Drawing,),
        argument="DIR",
    ),
    "table": Command(
        "Print the results in DIR as a table for a paper, in LaTeX or Markdown.",
        ("qpsjax table results", "qpsjax table results --x=rounds --format=markdown"),
        (Tabulating,),
        argument="DIR",
    ),
    "watch": Command(
        "Animate the queues and matchings of schedulers, side by side on the same packets.",
        ("qpsjax watch --scheduler=qps-1,mwm --load=0.8 --out=watch.gif",),
        (WatchSettings,),
    ),
}
