"""The nodes over DDS, all on this machine, beside one plain node that is fed the same way."""

import contextlib
import re
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from privkf_ros.bench.probe import Probe
from privkf_ros.bench.workload import Figures, document, spread
from privkf_ros.crypto.keyring import QUERY
from privkf_ros.deployment.settings import AGGREGATOR
from privkf_ros.nodes.plumbing.domain_node import DomainNode
from privkf_ros.nodes.plumbing.sealed_link import inbox_topic
from privkf_ros.replay.feed import replay_topic
from privkf_ros.runner.free_domain import own_domain
from privkf_ros.runner.processes import Processes, node_commands
from privkf_ros.runner.throwaway import throwaway_nodes

_TOPICS = [replay_topic(name) for name in document()["sensors"]]
_SETTLE = 2.0


def live(*, quick: bool) -> Iterator[Figures]:
    """Run each set-up in turn."""
    seconds = 1.0 if quick else 15.0
    yield run_live("plain node", None, 100, seconds)
    yield run_live("Protocol 1", 0, 100, seconds)
    if not quick:
        yield run_live("Protocol 2", 2, 100, seconds)
        yield run_live("plain node", None, 50, seconds)
        yield run_live("Protocol 1", 0, 50, seconds)
        yield run_live("Protocol 1, overloaded", 0, 600, seconds)
    yield run_live("Protocol 1, 100 ms round trip", 0, 50, seconds, round_trip=0.1)


def run_live(
    name: str, groups: int | None, rate: int, seconds: float, round_trip: float = 0.0
) -> Figures:
    """Measure one set-up. With `groups` None, it is the plain node."""
    with started(groups, rate, round_trip) as (probe, nodes, start):
        probe.wait_for_first_estimate()
        start_up = time.monotonic() - start
        probe.fly(min(_SETTLE, seconds))
        steps, latencies = probe.fly(seconds)
        return {
            "name": name,
            "rate_hz": rate,
            "delivered": len(latencies) / steps,
            "latency_ms": spread(latencies) | {"p99": float(np.quantile(latencies, 0.99) * 1000)},
            "first_estimate_s": start_up,
            "peak_mb": {
                party: memory_mb(node.pid, "VmHWM") for party, node in nodes.running.items()
            },
        }


@contextlib.contextmanager
def started(
    groups: int | None, rate: int, round_trip: float = 0.0
) -> Iterator[tuple[Probe, Processes, float]]:
    """Start the nodes. Gives the probe, the processes, and when they were started."""
    with contextlib.ExitStack() as stack:
        stack.enter_context(own_domain())
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="privkf-")))
        slow = {f"slow/{party}": inbox_topic(party) for party in (QUERY, AGGREGATOR) if round_trip}
        commands = _commands(groups, rate, folder, is_slow=bool(round_trip))
        domain = DomainNode("privkf_bench")
        stack.callback(domain.close)
        start = time.monotonic()
        nodes = stack.enter_context(Processes(commands))
        yield Probe(domain, _TOPICS, rate, nodes.check, slow, round_trip / 2), nodes, start


def memory_mb(pid: int, field: str) -> float:
    """Read a size from a process's status."""
    status = Path(f"/proc/{pid}/status").read_text()
    return int(re.findall(rf"{field}:\s*(\d+) kB", status)[0]) * 1024 / 1e6


def _commands(
    groups: int | None, rate: int, folder: Path, *, is_slow: bool
) -> dict[str, list[str]]:
    if groups is None:
        return {"plain": [sys.executable, "-m", "privkf_ros.bench.plain_node", str(rate), *_TOPICS]}
    specs = throwaway_nodes(document(groups=groups, rate=rate), folder)
    far_end = {QUERY: AGGREGATOR, AGGREGATOR: QUERY} if is_slow else {}
    return node_commands(
        replace(spec, ros_args=[*spec.ros_args, "-r", f"{inbox_topic(peer)}:=slow/{peer}"])
        if (peer := far_end.get(spec.party))
        else spec
        for spec in specs
    )
