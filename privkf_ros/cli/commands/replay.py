"""`privkf replay` and `privkf demo`, which replays a simulated flight."""

import argparse
import contextlib
import signal
import sys
import tempfile
import textwrap
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from privkf_ros.cli.scenarios import new_folder, scenario_for
from privkf_ros.cli.status_line import StatusLine
from privkf_ros.deployment.settings import POSITION
from privkf_ros.errors import PrivkfError
from privkf_ros.replay.feed import Feed
from privkf_ros.replay.offline import replay_offline
from privkf_ros.replay.results.folder import check_folder, write_results
from privkf_ros.replay.results.report_html import (
    counted_sensors,
    describe_proofs,
    describe_run,
    figure,
)
from privkf_ros.replay.results.summary_json import summarise
from privkf_ros.replay.run_log import RunLog
from privkf_ros.replay.scenario import Scenario
from privkf_ros.replay.sensor_timeline import LEFT_OUT
from privkf_ros.replay.simulator import SimulatedFlight
from privkf_ros.runner import stopping
from privkf_ros.runner.free_domain import own_domain
from privkf_ros.runner.processes import Processes, node_commands
from privkf_ros.runner.ros_check import require_ros
from privkf_ros.runner.throwaway import throwaway_nodes
from privkf_ros.text import printable

_MAX_REASONS = 6
_MAX_WARNINGS = 20


def run(arguments: argparse.Namespace) -> int:
    """Run to the end and write the results. After Ctrl-C, write those so far."""
    folder = arguments.out or new_folder(arguments.command)
    check_folder(folder)
    is_offline = arguments.offline or getattr(arguments, "cheat", False)  # no node can cheat
    if not is_offline:
        require_ros("; add --offline")
    scenario = scenario_for(arguments)
    feed = Feed(scenario)
    count = len(scenario.deployment.sensors)
    sensors = counted_sensors(count, are_simulated=scenario.simulated_from is not None)
    print(
        f"Estimating {scenario.recording.name} ({scenario.duration:.0f} s) from {sensors}.",
        flush=True,
    )
    for remark in scenario.remarks:
        print(textwrap.fill(remark, 100), flush=True)
    for mishap in filter(None, [scenario.fault, scenario.cheat]):
        print(textwrap.fill(str(mishap), 100), flush=True)
    should_stop = stopping.defer_signals()
    if is_offline:
        with StatusLine(feed.scorer, scenario.duration, should_stop) as status:
            log = replay_offline(scenario.deployment, feed, status, scenario.cheat)
    else:
        log = _replay_live(arguments, scenario, feed, should_stop)
    summary = summarise(scenario, feed, log)
    if summary["estimates"]:
        write_results(folder, feed.scorer, feed.shift, summary)
        _print_summary(summary, folder)
    elif not log.interrupted:
        reasons = [*summary["warnings"], *_skipped(summary)] or ["no sample reached the filter"]
        why = "; ".join(reasons[:_MAX_REASONS])
        raise PrivkfError(f"{scenario.recording.name}: gave no estimate: {why}")
    return 128 + signal.SIGINT if log.interrupted else 0


def _replay_live(
    arguments: argparse.Namespace, scenario: Scenario, feed: Feed, should_stop: Callable[[], bool]
) -> RunLog:
    from privkf_ros.nodes.playback.live_replay import LiveReplay
    from privkf_ros.nodes.plumbing.domain_node import DomainNode

    with contextlib.ExitStack() as stack:
        nodes = Processes({})
        if arguments.attach is None:
            domain_id = stack.enter_context(own_domain())
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="privkf-")))
            commands = node_commands(throwaway_nodes(scenario.document, folder))
            nodes = stack.enter_context(Processes(commands))
            print(
                f"Starting {len(commands)} nodes on loopback, in ROS domain {domain_id}.",
                flush=True,
            )
        domain = DomainNode("privkf_replay", namespace=arguments.attach or "")
        stack.callback(domain.close)
        recording = scenario.recording
        is_simulated = isinstance(recording, SimulatedFlight)
        replay = LiveReplay(
            domain, scenario.deployment, feed, nodes.check, is_simulated=is_simulated
        )
        replay.wait_until_ready(should_stop)
        if isinstance(recording, SimulatedFlight):
            recording.start = time.time_ns()  # so that its stamps tell the present time
        status = stack.enter_context(StatusLine(feed.scorer, scenario.duration, should_stop))
        return replay.run(getattr(arguments, "speed", 1.0), status)


def _skipped(summary: dict[str, Any]) -> list[str]:
    return [
        f"{party} skipped " + ", ".join(f"{count} {cause}" for cause, count in causes.items())
        for party, causes in summary["skipped"].items()
    ]


def _left_out(summary: dict[str, Any]) -> list[str]:
    return [
        f"{name} from {span['from']:.1f} to {span['to']:.1f} s"
        for name, sensor in summary["sensors"].items()
        for span in sensor["timeline"]
        if span["state"] == LEFT_OUT
    ]


def _rmse(summary: dict[str, Any]) -> str:
    rmse = figure(summary["rmse_m"], "m")
    if summary["truth_is_fused"] or not summary["truth"]:
        return rmse
    sensors = [each for each in summary["sensors"].values() if each["measures"] == POSITION]
    if not sensors:
        return f"{rmse}; {figure(summary['level_rmse_m'], 'm')} horizontally"
    errors = [each["rmse_m"] for each in sensors if each["rmse_m"] is not None]
    return f"{rmse}; the best sensor's is {figure(min(errors, default=None), 'm')}"


def _print_summary(summary: dict[str, Any], folder: Path) -> None:
    latency = summary["latency_ms"] or {}
    lines = {
        "RMSE": _rmse(summary),
        "Mean NEES": f"{figure(summary['mean_nees'])} ({len(summary['axes'])} is honest)",
        "Rate": figure(summary["rate_hz"], "Hz"),
        "Latency": f"{figure(latency.get('median'), 'ms')}; p99 {figure(latency.get('p99'), 'ms')}",
        "Skipped": printable("; ".join(_skipped(summary)), 600) or "nothing",
        "Left out": printable("; ".join(_left_out(summary)), 600) or "nobody",
        "Proofs": describe_proofs(summary),
        "Privacy": " ".join(summary["audit"]["verdict"]),
    }
    print("\n" + textwrap.fill(describe_run(summary), 100))
    for name, text in lines.items():
        print(textwrap.fill(text, 100, initial_indent=f"  {name:<10} ", subsequent_indent=" " * 13))
    print(
        f"  {'Report':<10} {folder / 'report.html'}\n  {'Plot':<10} {folder / 'plot.png'}",
        flush=True,
    )
    for warning in summary["warnings"][:_MAX_WARNINGS]:
        print(f"privkf: warning: {warning}", file=sys.stderr)
