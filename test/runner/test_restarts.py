import re
import time

import numpy as np
import pytest

from privkf_ros.bench.live import memory_mb, started
from support.lab import nanoseconds
from support.rig import in_groups, sensors

pytestmark = pytest.mark.ros


@pytest.mark.parametrize("extra", [{}, in_groups("a")], ids=["sensors", "groups"])
@pytest.mark.soak_if("groups")
def test_any_party_can_be_killed_and_started_again(lab, extra):
    lab.deploy({"sensors": sensors(1, 0.002), **extra})
    runners = {party: lab.up("--only", party) for party in reversed(lab.parties)}
    lab.fly(10)
    for party, runner in runners.items():
        lab.node_of(runner, party).kill()
        assert runner.wait(30) == 1
        killed = time.time_ns()
        lab.up("--only", party)
        # Any estimate that was under way at the kill is older than this.
        lab.fly_until(lambda killed=killed: nanoseconds(lab.odometry[-1]) > killed)
        up_at = max(map(float, re.findall(rf"\[([\d.]+)\] \S+ {party}: started", lab.log)))
        print(f"{party}: an estimate {time.time() - up_at:.2f} s after its node was up")
    assert lab.errors().max() < 0.01
    assert (np.diff([nanoseconds(message) for message in lab.odometry]) > 0).all()


@pytest.mark.soak
def test_twenty_minutes_at_50_hz():
    with started(groups=0, rate=50) as (probe, nodes, _):
        probe.wait_for_first_estimate()
        minutes = []
        for minute in range(1, 21):
            steps, latencies = probe.fly(60)
            memory = max(memory_mb(node.pid, "VmRSS") for node in nodes.running.values())
            total = sum(memory_mb(node.pid, "VmRSS") for node in nodes.running.values())
            median, p99 = np.quantile(latencies, [0.5, 0.99]) * 1000
            print(
                f"minute {minute}: {len(latencies)} of {steps}, {median:.1f} ms, p99 {p99:.1f} ms"
            )
            print(f"  largest node {memory:.1f} MB, all {total:.1f} MB", flush=True)
            minutes.append((len(latencies) / steps, total))
    assert min(delivered for delivered, _ in minutes) > 0.25  # no stall; the rate is the host's
    assert minutes[-1][1] < minutes[1][1] * 1.02
