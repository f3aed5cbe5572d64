"""The nodes over DDS, all on this machine, beside one plain node that is fed the same way."""

import contextlib
import itertools
import re
import socket
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from privkf_ros.bench.probe import Probe
from privkf_ros.bench.workload import (
    FAST_DRIVER_RATE,
    PER_AXIS_STD,
    PHASES,
    Figures,
    anchors_document,
    document,
    spread,
)
from privkf_ros.crypto.keyring import QUERY
from privkf_ros.deployment.settings import AGGREGATOR
from privkf_ros.errors import PrivkfError
from privkf_ros.nodes.plumbing.dds_link import inbox_topic
from privkf_ros.nodes.plumbing.domain_node import DomainNode
from privkf_ros.replay.feed import replay_topic
from privkf_ros.runner.free_domain import own_domain
from privkf_ros.runner.processes import PRIVKF, Processes, node_commands
from privkf_ros.runner.roster import NodeSpec
from privkf_ros.runner.throwaway import throwaway_nodes

# Seconds after the first estimate that are measured apart.
EARLY = 5.0
_RATES = (60, 70, 80, 90, 100, 112, 125, 150, 175, 200, 250, 300, 400, 500)
# A rate is held if this share of its steps comes back, and this fast.
_MIN_DELIVERED = 0.99
_MAX_P99_MS = 50
# Linux names a process's CPU clock by its id. /proc/PID/stat counts only hundredths of a second.
_CLOCK_KIND_BITS, _SCHEDULER_CLOCK = 3, 2


@dataclass(frozen=True)
class SetUp:
    """What is started, and how it is fed."""

    document: dict[str, Any]
    phases: Sequence[float] = (0.0,)
    driver_rate: float | None = None  # else the filter's
    round_trip: float = 0.0  # seconds between the aggregator and the query
    is_plain: bool = False
    over_zenoh: bool = False


def live(*, quick: bool) -> Iterator[Figures]:
    """Run each set-up in turn."""
    seconds = 1.0 if quick else 10.0

    def run(name: str, deployment: dict[str, Any], time: float = seconds, **how: Any) -> Figures:
        return run_live(name, SetUp(deployment | {"verify": True}, **how), time)

    yield run("plain node", document(rate=100), is_plain=True)
    yield run("Protocol 1", document(rate=100))
    if not quick:
        yield run("Protocol 2", document(rate=100, groups=2))
        yield run("plain node", document(), is_plain=True)
        yield run("Protocol 1", document())
        yield run("Protocol 1, noise per axis", document(std=list(PER_AXIS_STD)))
        yield run("Protocol 1, out of step", document(), phases=PHASES)
        yield run("Protocol 1, fast drivers", document(), driver_rate=FAST_DRIVER_RATE)
        yield run("Protocol 1, eight anchors", anchors_document())
        yield run("Protocol 1, over Zenoh", document(), over_zenoh=True)
        faster = (run("Protocol 1, highest held", document(rate=r), seconds / 2) for r in _RATES)
        yield from list(itertools.takewhile(_is_held, faster))[-1:]
        for rate in (250, 600):
            yield run("Protocol 1, overloaded", document(rate=rate))
    yield run("Protocol 1, 100 ms round trip", document(), round_trip=0.1)


def run_live(name: str, set_up: SetUp, seconds: float) -> Figures:
    """Measure one set-up."""
    with started(set_up) as (probe, nodes, start):
        probe.wait_for_first_estimate()
        start_up = time.monotonic() - start
        early = probe.fly(min(EARLY, seconds))
        figures = measure(name, probe, nodes, seconds)
        return figures | {
            "name": name,
            "rate_hz": set_up.document["rate"],
            "delivered": figures["held_hz"] / set_up.document["rate"],
            "early_latency_ms": spread(early) if early else figures["latency_ms"],
            "first_estimate_s": start_up,
            "peak_mb": {
                party: memory_mb(node.pid, "VmHWM") for party, node in nodes.running.items()
            },
        }


def measure(name: str, probe: Probe, nodes: Processes, seconds: float) -> Figures:
    """Fly on, and give the rate, the latency and the CPU of that stretch."""
    before = {party: cpu_seconds(node.pid) for party, node in nodes.running.items()}
    began = time.monotonic()
    latencies = probe.fly(seconds)
    if not latencies:
        raise PrivkfError(f"{name}: no estimate came in {seconds:g} s; is the machine idle?")
    share = seconds / (time.monotonic() - began)  # the rest was spent waiting for the last ones
    return {
        "held_hz": len(latencies) / seconds,
        "latency_ms": spread(latencies) | {"p99": float(np.quantile(latencies, 0.99) * 1000)},
        "cpu_ms": {
            party: (cpu_seconds(node.pid) - before[party]) * share * 1000 / len(latencies)
            for party, node in nodes.running.items()
        },
    }


def _is_held(figures: Figures) -> bool:
    return bool(
        figures["delivered"] >= _MIN_DELIVERED and figures["latency_ms"]["p99"] < _MAX_P99_MS
    )


@contextlib.contextmanager
def started(
    set_up: SetUp, environment: Mapping[str, str] | None = None
) -> Iterator[tuple[Probe, Processes, float]]:
    """Start the nodes. Gives the probe, the processes, and when they were started."""
    with contextlib.ExitStack() as stack:
        domain_id = stack.enter_context(own_domain())
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="privkf-")))
        delay = set_up.round_trip / 2
        slow = {f"slow/{party}": inbox_topic(party) for party in (QUERY, AGGREGATOR) if delay}
        commands = _commands(set_up, folder)
        if set_up.over_zenoh:
            commands = _over_zenoh(commands, folder)
        domain = DomainNode(f"privkf_bench_{domain_id}")
        stack.callback(domain.close)
        start = time.monotonic()
        nodes = stack.enter_context(Processes(commands, environment))
        rate = set_up.driver_rate or set_up.document["rate"]
        probe = Probe(domain, set_up.document, set_up.phases, rate, nodes.check, slow, delay)
        yield probe, nodes, start


def cpu_seconds(pid: int) -> float:
    """Give the time that all of a process's threads have run for."""
    return time.clock_gettime(~pid << _CLOCK_KIND_BITS | _SCHEDULER_CLOCK)


def memory_mb(pid: int, field: str) -> float:
    """Read a size from a process's status."""
    status = Path(f"/proc/{pid}/status").read_text()
    return int(re.findall(rf"{field}:\s*(\d+) kB", status)[0]) * 1024 / 1e6


def _commands(set_up: SetUp, folder: Path) -> dict[str, list[str]]:
    if set_up.is_plain:
        topics = map(replay_topic, set_up.document["sensors"])
        rate = str(set_up.document["rate"])
        return {"plain": [sys.executable, "-m", "privkf_ros.bench.plain_node", rate, *topics]}
    specs = throwaway_nodes(set_up.document, folder, every_step=False)
    if set_up.round_trip:
        specs = [_through_relay(spec) for spec in specs]
    return node_commands(specs)


def _through_relay(spec: NodeSpec) -> NodeSpec:
    """Send what passes between the query and the aggregator to the probe, which delays it."""
    peer = {QUERY: AGGREGATOR, AGGREGATOR: QUERY}.get(spec.party)
    if peer is None:
        return spec
    return replace(spec, ros_args=[*spec.ros_args, "-r", f"{inbox_topic(peer)}:=slow/{peer}"])


def _over_zenoh(commands: dict[str, list[str]], folder: Path) -> dict[str, list[str]]:
    """The aggregator listens on loopback, without ROS."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        endpoint = f"tcp/127.0.0.1:{probe.getsockname()[1]}"
    up = [
        *PRIVKF,
        "up",
        str(folder / "deployment.yaml"),
        f"--keys={folder}",
        f"--only={AGGREGATOR}",
    ]
    callers = {
        party: [*command, "-p", f"connect:={endpoint}"] for party, command in commands.items()
    }
    return callers | {AGGREGATOR: [*up, f"--listen={endpoint}"]}
