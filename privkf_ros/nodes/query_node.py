"""The query's node."""

import math
import threading
import time
from typing import Any

from std_srvs.srv import Trigger

from privkf_ros.crypto.keygen import load_private_key
from privkf_ros.crypto.keyring import QUERY, Keyring, secret_path
from privkf_ros.deployment.settings import Deployment
from privkf_ros.nodes.outputs import crazyswarm, odometry, px4, transforms
from privkf_ros.nodes.outputs.output import Announcer, OutputContext
from privkf_ros.nodes.outputs.steady_rate import SteadyRate
from privkf_ros.nodes.party_node import PartyNode
from privkf_ros.nodes.plumbing.subscriptions import PolledSubscription
from privkf_ros.protocol.estimates.estimate import Estimate
from privkf_ros.protocol.estimates.initial_state import initial_state
from privkf_ros.protocol.links.party import Party
from privkf_ros.protocol.query import Query
from privkf_ros.protocol.query_party import make_query
from privkf_ros.stamps import NANOSECONDS

# Those that feed a flight controller come first.
_OUTPUTS = (px4.make_output, crazyswarm.make_output, odometry.make_output, transforms.make_output)
# Simulated time can run at any speed, so it has to be looked at, not slept for.
_SIM_TIME_POLL = 0.002  # seconds
_RESET_TIMEOUT = 2.0  # seconds
_MAX_PUBLISH_RATE = 1000  # Hz


class QueryNode(PartyNode):
    """Publishes each estimate, or at a steady rate a prediction from the last one."""

    role_name = QUERY
    counted = "estimates"
    party: Party[Query]

    def make_party(self, deployment: Deployment, keys: Keyring) -> Party[Query]:
        parameters = self.parameters
        state = parameters.private_numbers(
            "initial_state", "The position or whole state at the start."
        )
        std = parameters.private_numbers("initial_std", "The standard deviation of initial_state.")
        initial = initial_state(deployment.model, state, std)
        description = "Hz, predicted forward to the present; 0 for each step"
        rate = parameters.number("publish_rate", description, 0, _MAX_PUBLISH_RATE, default=0.0)
        self._steady = SteadyRate(rate, deployment.max_delay) if rate else None
        context = OutputContext(self.plain, deployment, parameters, Announcer(self.plain))
        self._outputs = [output for make in _OUTPUTS if (output := make(context))]
        self._reset_wanted, self._reset_done = threading.Event(), threading.Event()
        self.plain.node.create_service(Trigger, "privkf/reset", self._ask_for_reset)
        self._wake_at = self._age = math.inf
        private_key = load_private_key(secret_path(self.key_folder, QUERY))
        return make_query(
            deployment, keys, private_key, self._deliver, initial, predicts=bool(rate)
        )

    @property
    def subscriptions(self) -> list[PolledSubscription]:
        return [each for output in self._outputs for each in output.subscriptions]

    @property
    def wake_at(self) -> float:
        return min(super().wake_at, self._wake_at)

    def work(self, now: float) -> None:
        if self._reset_wanted.is_set():
            self._reset_wanted.clear()
            self.party.role.reset(now)
            self.link.send(self.party.take_outbox())
            self._reset_done.set()
        for output in self._outputs:
            output.work()
        if self._steady:
            self._publish_steadily(self._steady)

    def tick(self, now: float) -> None:
        for output in self._outputs:
            output.tick()

    def problems(self, now: float) -> list[str]:
        problems = super().problems(now)
        if not problems and self._steady and abs(self._age) > self.deployment.timeout:
            problems.append(
                f"the estimates' stamps are {self._age:.1f} s from this node's clock, so "
                "publish_rate cannot predict; synchronise the clocks, or set use_sim_time"
            )
        if self._steady and self.uses_sim_time:
            problems += self._steady.coarse_clock()
        return problems + [problem for output in self._outputs for problem in output.problems()]

    def details(self, now: float) -> dict[str, str]:
        return super().details(now) | {"estimate_age_ms": f"{self._age * 1000:.1f}"}

    def _deliver(self, estimate: Estimate) -> None:
        if not self._steady:
            self._publish(estimate)
        for output in self._outputs:
            output.note_filtered(estimate)
        self._age = (self.plain.now() - estimate.stamp) / NANOSECONDS

    def _publish(self, estimate: Estimate) -> None:
        for output in self._outputs:
            output.publish(estimate)

    def _publish_steadily(self, steady: SteadyRate) -> None:
        clock = self.plain.now()
        if steady.is_due(clock):
            estimate = self.party.role.predict(clock)
            if estimate and steady.is_new(estimate.stamp):
                self._publish(estimate)
        wait = _SIM_TIME_POLL if self.uses_sim_time else (steady.due_at - clock) / NANOSECONDS
        self._wake_at = time.monotonic() + wait

    def _ask_for_reset(self, request: Any, response: Any) -> Any:
        """Runs on the executor's thread, and hands over to the node's own."""
        self._reset_done.clear()
        self._reset_wanted.set()
        response.success = self._reset_done.wait(timeout=_RESET_TIMEOUT)
        response.message = "the filter starts again" if response.success else "the node is busy"
        return response
