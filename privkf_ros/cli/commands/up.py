"""`privkf up`: one process for each party."""

import argparse
import sys
import time

from privkf_ros.crypto.keyring import load_keyring
from privkf_ros.deployment.loader import load_deployment
from privkf_ros.deployment.settings import AGGREGATOR
from privkf_ros.hosting.endpoints import Endpoints
from privkf_ros.hosting.lone_aggregator import LoneAggregator, log
from privkf_ros.runner import stopping
from privkf_ros.runner.collector import calm_collector
from privkf_ros.runner.processes import Processes, node_commands
from privkf_ros.runner.ros_check import require_ros
from privkf_ros.runner.roster import Testbed, overridden_rules, roster

_POLL = 0.05  # seconds between looks for a signal or an ended node


def run(arguments: argparse.Namespace) -> int:
    """Run until a signal comes. If a party dies, the others fly on."""
    testbed = Testbed(
        arguments.deployment,
        arguments.keys,
        arguments.only,
        arguments.namespace,
        arguments.use_sim_time,
        arguments.params_file,
        arguments.sealed_domain,
        arguments.sealed_peers,
        arguments.ros_args[1:],
        Endpoints(arguments.listen, arguments.connect, arguments.zenoh_config),
        arguments.open_plain_side,
    )
    specs = roster(testbed)
    for warning in overridden_rules(specs):
        print(f"privkf: warning: {warning}", file=sys.stderr)
    is_lone = [spec.party for spec in specs] == [AGGREGATOR]
    if is_lone and testbed.endpoints and not (testbed.params_file or testbed.ros_args):
        return _run_without_ros(testbed)
    require_ros(
        "; only a lone aggregator does without, with --listen or --connect and no ROS arguments"
    )
    should_stop = stopping.defer_signals()
    with Processes(node_commands(specs)) as nodes:
        started = ", ".join(f"{party} (pid {child.pid})" for party, child in nodes.running.items())
        print(f"Started {started}. Ctrl-C stops them.", flush=True)
        while nodes.running:
            time.sleep(_POLL)
            ended = nodes.take_ended()
            if should_stop():
                return 0
            for party, status in ended.items():
                if status == 2:  # a mistake in its settings, which it has named
                    return 2
                print(
                    f"privkf: {party} ended with status {status}; restart it with --only {party}",
                    file=sys.stderr,
                )
    return 1


def _run_without_ros(testbed: Testbed) -> int:
    deployment = load_deployment(testbed.deployment)
    should_stop = stopping.defer_signals()
    keys = load_keyring(testbed.keys, AGGREGATOR, deployment.peers(AGGREGATOR))
    aggregator = LoneAggregator(deployment, keys, testbed.endpoints, testbed.namespace)
    log("INFO", f"{aggregator.name}: started, {testbed.endpoints}")
    calm_collector()
    try:
        aggregator.run(should_stop)
    finally:
        aggregator.link.close()
    log("INFO", f"{aggregator.name}: stopped")
    return 0
