"""`privkf node`: one role's node in this process."""

import argparse
import gc
import importlib

from privkf_ros.runner import stopping
from privkf_ros.runner.ros_check import require_ros


def run(arguments: argparse.Namespace) -> int:
    """Run until a signal comes."""
    require_ros()
    should_stop = stopping.defer_signals()
    # Only this role's code is loaded: the aggregator never imports a private key's.
    module = importlib.import_module(f"privkf_ros.nodes.{arguments.role}_node")
    node = getattr(module, f"{arguments.role.title()}Node")(arguments.ros_args)
    gc.freeze()  # else a full collection walks every import, in the middle of some step
    gc.set_threshold(20_000)
    try:
        node.run(should_stop)
    finally:
        node.close()
    return 0
