"""`privkf node`: one role's node in this process."""

import argparse
import importlib

from privkf_ros.runner import stopping
from privkf_ros.runner.collector import calm_collector
from privkf_ros.runner.ros_check import require_ros


def run(arguments: argparse.Namespace) -> int:
    """Run until a signal comes."""
    require_ros()
    should_stop = stopping.defer_signals()
    # Only this role's code is loaded: the aggregator never imports a private key's.
    module = importlib.import_module(f"privkf_ros.nodes.{arguments.role}_node")
    node = getattr(module, f"{arguments.role.title()}Node")(arguments.ros_args)
    calm_collector()
    try:
        node.run(should_stop)
    finally:
        node.close()
    return 0
