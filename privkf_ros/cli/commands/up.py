"""`privkf up`: one process for each party."""

import argparse
import sys
import time

from privkf_ros.runner import stopping
from privkf_ros.runner.processes import Processes, node_commands
from privkf_ros.runner.ros_check import require_ros
from privkf_ros.runner.roster import Testbed, roster


def run(arguments: argparse.Namespace) -> int:
    """Run until a signal comes. If a party dies, the others fly on."""
    specs = roster(
        Testbed(
            arguments.deployment,
            arguments.keys,
            arguments.only,
            arguments.namespace,
            arguments.use_sim_time,
            arguments.params_file,
            arguments.sealed_domain,
            arguments.sealed_peers,
            arguments.ros_args[1:],
        )
    )
    require_ros()
    should_stop = stopping.defer_signals()
    with Processes(node_commands(specs)) as nodes:
        started = ", ".join(f"{party} (pid {child.pid})" for party, child in nodes.running.items())
        print(f"Started {started}. Ctrl-C stops them.", flush=True)
        while nodes.running:
            time.sleep(0.05)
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
