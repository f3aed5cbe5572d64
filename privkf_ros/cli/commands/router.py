"""`privkf router`: an endpoint that holds no key, so that no vehicle depends on another's party."""

import argparse
import time

from privkf_ros.errors import PrivkfError
from privkf_ros.hosting.endpoints import Endpoints
from privkf_ros.hosting.lone_aggregator import log
from privkf_ros.hosting.zenoh_session import ZenohSession
from privkf_ros.runner import stopping

_POLL = 0.1  # seconds between looks for a signal


def run(arguments: argparse.Namespace) -> int:
    """Pass envelopes on until a signal comes."""
    if not arguments.listen:
        raise PrivkfError("a router needs --listen, as in --listen tcp/0.0.0.0:7447")
    endpoints = Endpoints(arguments.listen, arguments.connect, arguments.zenoh_config)
    should_stop = stopping.defer_signals()
    session = ZenohSession(endpoints, lambda _: None)
    log("INFO", f"router: started, {endpoints}")
    while not should_stop():
        time.sleep(_POLL)
    session.close()
    log("INFO", "router: stopped")
    return 0
