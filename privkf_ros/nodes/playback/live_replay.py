"""Play a feed to running nodes, and collect their odometry and their diagnostics."""

import functools
import math
import time
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry

from privkf_ros.deployment.settings import AGGREGATOR, POSITION, Deployment
from privkf_ros.errors import PrivkfError
from privkf_ros.msg import PlacedPose, RecordedPose, RecordedSample
from privkf_ros.nodes.outputs.odometry import read_odometry
from privkf_ros.nodes.playback.sample_messages import (
    as_placed_pose,
    as_plain_message,
    as_recorded_pose,
    as_recorded_sample,
)
from privkf_ros.nodes.plumbing import diagnostics
from privkf_ros.nodes.plumbing.domain_node import DomainNode
from privkf_ros.nodes.plumbing.subscriptions import PolledSubscription, SubscriptionWaiter
from privkf_ros.protocol.steps import last_step
from privkf_ros.replay.feed import Feed, Frame, replay_topic
from privkf_ros.replay.run_log import Progress, RunLog
from privkf_ros.sensing.sample import Sample
from privkf_ros.stamps import period_end

# Steps that may be under way. Beyond them the replay slows down, rather than overload the nodes.
_WINDOW = 8
_PUBLISHER_DEPTH, _KEPT_MESSAGES = 100, 1000

# The rest are seconds.
_START_TIMEOUT = 60.0
_LONGEST_PAUSE = 10.0  # a longer gap in the recording is cut to this
_MAX_CATCH_UP = 0.05  # more time that was lost is not made up in a rush
_ANSWER_TIMEOUT = 1.0  # beyond the waits that the deployment allows
_TOTALS_TIMEOUT = 2.0
_STATUS_DELAY = 0.05  # a status that comes this soon after the end may be from before it
# How long to listen at a time: as a rule, while the nodes are behind, and at the end.
_POLL, _POLL_BACKED_UP, _POLL_AT_END = 0.1, 0.01, 0.05


class _Status(NamedTuple):
    heard_at: float
    message: str
    values: Mapping[str, str]


_NEVER_HEARD = _Status(-math.inf, "nothing is heard from it", {})


class LiveReplay:
    """`check` raises if a node has ended."""

    def __init__(
        self,
        domain: DomainNode,
        deployment: Deployment,
        feed: Feed,
        check: Callable[[], None],
        *,
        is_simulated: bool,
    ) -> None:
        self._deployment, self._check, self._feed = deployment, check, feed
        self._as_message: dict[str, Callable[[Sample], Any]] = {}
        self._publishers = {}
        for name in deployment.sensors:
            message_type, self._as_message[name] = RecordedPose, as_recorded_pose
            if is_simulated:
                message_type = PoseStamped
                self._as_message[name] = functools.partial(
                    as_plain_message, POSITION, frame=deployment.frame
                )
            elif name in feed.beyond_poses:
                message_type, self._as_message[name] = RecordedSample, as_recorded_sample
            elif name in feed.locators and feed.locators[name].uses_tf:
                message_type, self._as_message[name] = PlacedPose, as_placed_pose
            topic = replay_topic(name)
            self._publishers[name] = domain.publisher(message_type, topic, _PUBLISHER_DEPTH)
        self._odometry = PolledSubscription(
            domain, Odometry, "privkf/odometry", _KEPT_MESSAGES, reliable=True
        )
        self._diagnostics = PolledSubscription(
            domain, DiagnosticArray, diagnostics.TOPIC, _KEPT_MESSAGES
        )
        self._waiter = SubscriptionWaiter(domain)
        namespace = domain.node.get_namespace()
        self._parties = {diagnostics.status_name(namespace, p): p for p in deployment.parties}
        self._status: dict[str, _Status] = {}
        self._under_way: deque[tuple[int, float]] = deque()  # each step's stamp, and when it left
        self._is_unanswered = False
        self._log = RunLog(is_live=True)

    def wait_until_ready(self, should_stop: Callable[[], bool]) -> None:
        deadline = time.monotonic() + _START_TIMEOUT
        while (late := self._not_ready()) and not should_stop():
            if time.monotonic() > deadline:
                message = self._status_of(late[0]).message
                raise PrivkfError(f"{late[0]} did not start: {message}; or try --offline")
            self._listen(_POLL)

    def run(self, speed: float, progress: Progress) -> RunLog:
        feed, log = self._feed, self._log
        started = time.monotonic()
        for frame in feed.frames():
            while not (stop := progress(frame.seconds, log)):
                left = started + frame.seconds / speed - time.monotonic()
                started -= min(left + _MAX_CATCH_UP, 0)
                started -= max(left - _LONGEST_PAUSE, 0)
                if left <= 0 and not self._is_backed_up(_WINDOW):
                    break
                self._listen(min(left, _POLL) if left > 0 else _POLL_BACKED_UP)
            if stop:
                log.interrupted = True
                break
            self._publish(frame)
        while not log.interrupted and self._is_backed_up(0):
            self._listen(_POLL_AT_END)
        self._collect_totals()
        return log

    def _status_of(self, party: str) -> _Status:
        return self._status.get(party, _NEVER_HEARD)

    def _not_ready(self) -> list[str]:
        ready = {party for party, each in self._status.items() if each.values["ready"] == "true"}
        ready -= {
            name for name, out in self._publishers.items() if not out.get_subscription_count()
        }
        return [party for party in self._deployment.parties if party not in ready]

    def _publish(self, frame: Frame) -> None:
        messages = [self._as_message[sensor](sample) for sensor, sample in frame.samples]
        if frame.step_stamp is not None:
            self._under_way.append((frame.step_stamp, time.monotonic()))
        for (sensor, _), message in zip(frame.samples, messages, strict=True):
            self._publishers[sensor].publish(message)

    def _is_backed_up(self, window: int) -> bool:
        """Tell whether more steps are under way than this. One that gets no answer is given up."""
        deployment = self._deployment
        patience = _ANSWER_TIMEOUT + 2 * deployment.max_wait + 1 / deployment.rate
        if self._is_unanswered:  # as while the guard withholds: go on at the recorded pace
            patience = _WINDOW / deployment.rate
        if self._under_way and time.monotonic() - self._under_way[0][1] > patience:
            self._under_way.clear()
            self._is_unanswered = True
        steps = {period_end(stamp, deployment.period) for stamp, _ in self._under_way}
        return len(steps) > window

    def _listen(self, seconds: float) -> None:
        self._waiter.wait([self._odometry, self._diagnostics], seconds)
        now = time.monotonic()
        for message, _ in self._odometry.drain():
            self._on_odometry(message, now)
        for message, _ in self._diagnostics.drain():
            for status in message.status:
                if party := self._parties.get(status.name):
                    self._on_status(party, status, now)
        self._check()

    def _on_status(self, party: str, status: Any, now: float) -> None:
        values = {entry.key: entry.value for entry in status.values}
        self._status[party] = _Status(now, status.message, values)
        lists = (each.values.get("left_out", "") for each in self._status.values())
        self._feed.timeline.leave_out(name for text in lists for name in text.split(", "))

    def _on_odometry(self, message: object, now: float) -> None:
        estimate = read_odometry(message)
        self._is_unanswered = False
        lead = self._deployment.period if self._deployment.fusion == "paper" else 0
        answered = [step for step in self._under_way if step[0] <= estimate.stamp - lead]
        if answered:
            self._log.latencies.append(now - max(answered)[1])
            self._under_way = deque(step for step in self._under_way if step not in answered)
        self._feed.scorer.add_estimate(estimate)

    def _collect_totals(self) -> None:
        """Wait for one more status from every party."""
        ended = time.monotonic()
        while not self._log.interrupted and time.monotonic() < ended + _TOTALS_TIMEOUT:
            oldest = min(self._status_of(party).heard_at for party in self._parties.values())
            if oldest > ended + _STATUS_DELAY:
                break
            self._listen(_POLL_AT_END)
        self._log.parties = {
            party: diagnostics.read_totals(self._status_of(party).values)
            for party in self._deployment.parties
        }
        self._log.last_step = self._status_of(AGGREGATOR).values.get(last_step.FIGURE, "")
