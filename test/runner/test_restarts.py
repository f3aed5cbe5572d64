import re
import time

import numpy as np
import pytest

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
