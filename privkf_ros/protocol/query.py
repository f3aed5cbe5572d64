"""The query: the one party that holds the Paillier private key, and reads the estimate."""

import math
import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from privkf_ros.crypto.channel import Envelope
from privkf_ros.crypto.fixed_point import MAX_VALUE, Layout
from privkf_ros.crypto.keyring import Keyring
from privkf_ros.crypto.private_key import PrivateKey
from privkf_ros.deployment.anchors import unsettled
from privkf_ros.deployment.settings import AGGREGATOR, CUSTOM, Deployment
from privkf_ros.errors import PrivkfError, RejectedError
from privkf_ros.estimation.kalman import is_covariance
from privkf_ros.estimation.models import UNKNOWN_STD
from privkf_ros.privacy.guard_rule import ONLY_SIMULTANEOUS
from privkf_ros.protocol.checks.at_query import Review
from privkf_ros.protocol.checks.range_fit import MISFIT, RangeFit
from privkf_ros.protocol.estimates.attitudes import Attitudes
from privkf_ros.protocol.estimates.estimate import Estimate, unpack_estimate
from privkf_ros.protocol.estimates.initial_state import InitialState, first_prior, initial_state
from privkf_ros.protocol.estimates.output_order import OutputOrder
from privkf_ros.protocol.estimates.variance_watch import VarianceWatch
from privkf_ros.protocol.lanes import make_layout, make_model, vehicle_model
from privkf_ros.protocol.links.messages import (
    Attitude,
    Checks,
    Dispute,
    GlobalEstimate,
    Greeting,
    Initial,
    Message,
    Output,
    Refresh,
    require,
)
from privkf_ros.protocol.links.party import AWAY_AFTER, Party
from privkf_ros.protocol.steps.offer import RateWatch
from privkf_ros.protocol.steps.pace import Pace
from privkf_ros.stamps import NANOSECONDS
from privkf_ros.text import listed

OVER_CONFIDENT = (
    "`fusion: paper` counts the prior once for each group: it is over-confident, and less "
    "accurate than `fusion: exact`"
)
IMPOSSIBLE = (
    "the aggregator has sent a value that no honest filter gives, so it may be breaking the "
    "protocol; that value was not published"
)


class Query(Party):
    """Supplies the initial state, and hands each estimate to `deliver`."""

    def __init__(
        self,
        deployment: Deployment,
        keys: Keyring,
        private_key: PrivateKey,
        deliver: Callable[[Estimate], None],
        initial: InitialState | None = None,
        *,
        predicts: bool = False,
    ) -> None:
        if private_key.public.n != keys.paillier.n:
            raise PrivkfError(
                "the query's public file does not belong to its secret file; remove the public "
                "one, run privkf keygen again and hand out the new one"
            )
        if predicts and deployment.model.type == CUSTOM and not deployment.model.noise_is_given:
            raise PrivkfError("publish_rate needs model.Q in the query's copy of the deployment")
        super().__init__(deployment, keys, predicts=predicts)
        self._private_key, self._deliver = private_key, deliver
        self._initial = initial or initial_state(deployment.model)
        self._as_printed = deployment.fusion == "paper"
        self.warnings += [OVER_CONFIDENT] if self._as_printed else []
        if self._as_printed and deployment.colluding is not None:
            self.warnings.append(ONLY_SIMULTANEOUS)
        self.warnings += unsettled(deployment)
        self._timeout = round(deployment.timeout * NANOSECONDS) + deployment.period
        self._attitudes = Attitudes(self._timeout)
        self._model, self._lane_model = vehicle_model(deployment), make_model(deployment, lanes=1)
        self._variances = VarianceWatch(
            knows_noise=deployment.model.noise_is_given or not deployment.lacks_noise,
            can_widen=not self._as_printed,
        )
        self._range_fit = RangeFit(deployment.model)
        self._review = Review(deployment, self.counts, self._warn)
        self._layout: Layout | None = None
        self._order = OutputOrder(round(deployment.max_delay * NANOSECONDS))
        self._estimate: Estimate | None = None
        self._measured, self._read_at = 0, -math.inf  # of the estimate
        self._last_state = self._initial.state  # with the states that an estimate leaves out
        self._saw_impossible = False
        self._relayed: Sequence[str] = ()
        self._waiting: list[Output | Checks] | None = None  # while a backlog is looked through
        self._pace, self._rate_watch = Pace(deployment.rate), RateWatch()

    def predict(self, stamp: int) -> Estimate | None:
        """Carry the last estimate forward to `stamp`, unless it is past the time-out by then."""
        if self._estimate is None or abs(stamp - self._measured) > self._timeout:
            return None
        estimate = self._estimate
        if (elapsed := self._model.snap(stamp - estimate.stamp)) > 0:
            move = self._model.transition(elapsed)
            covariance = move.matrix @ estimate.covariance @ move.matrix.T
            estimate = replace(
                estimate,
                stamp=estimate.stamp + elapsed,
                state=move.matrix @ estimate.state,
                covariance=covariance + move.noise_root @ move.noise_root.T,
            )
        return self._attitudes.attach(estimate)

    def receive_all(self, envelopes: Iterable[Envelope], now: float) -> list[Envelope]:
        """Decrypt the outputs, and then the checks. When behind, only the newest of each."""
        if not self.skips_backlog:
            return super().receive_all(envelopes, now)
        waiting = self._waiting = []
        replies = super().receive_all(envelopes, now)
        self._waiting = None
        for message in self._worth_decrypting(waiting):
            try:
                replies += self._handle(AGGREGATOR, message, now)
            except RejectedError as error:
                self.dropped[error.cause] += 1
        return replies + self._ask_for_pace(now)

    def reset(self, now: float) -> list[Envelope]:
        """Forget the estimate, and have the filter start again from the next measurements."""
        self._order.abandon_run()
        self._estimate = None
        self._review.forget()
        self._range_fit = RangeFit(self._deployment.model)
        self._saw_impossible = False
        self.counts["resets"] += 1
        return self._greet(AGGREGATOR, now) + self._share(self._first_prior())

    def problems(self, now: float) -> list[str]:
        problems = super().problems(now)
        if self.is_present(AGGREGATOR, now):
            problems += [f"the aggregator says: {problem}" for problem in self._relayed]
            problems += self._rate_watch.problems(now)
        if not problems and now - self._read_at > max(AWAY_AFTER, 2 / self._deployment.rate):
            problems.append("waiting for estimates: the aggregator's diagnostics say why")
        elif self._deployment.orientation and self._estimate and not self._estimate.orientation:
            problems.append(f"waiting for an attitude from {self._deployment.orientation}")
        return problems + self._review.problems()

    def doubts(self) -> list[str]:
        misfit = [f"{MISFIT}: the covariance is widened"] * self._range_fit.is_alarmed
        return [IMPOSSIBLE] * self._saw_impossible + misfit + self._review.doubts()

    @property
    def left_out(self) -> list[str]:
        return self._review.left_out

    def figures(self, now: float) -> dict[str, str]:
        return {"left_out": listed(self.left_out)}

    def _handle(self, peer: str, message: Message, now: float) -> list[Envelope]:
        match message:
            case Output() | Checks() if peer == AGGREGATOR and self._waiting is not None:
                self._waiting.append(message)
                return []
            case Output() if peer == AGGREGATOR and self._layout:
                return self._read(message, self._layout, now)
            case Checks() if (
                peer == AGGREGATOR and self._layout and self._deployment.checks_sources
            ):
                return self._judge(message, self._layout, now)
            case Dispute() if peer in self._deployment.groups:
                self._review.note_dispute(peer, message)
                return []
            case Attitude() if peer == self._deployment.orientation:
                self._attitudes.add(message)
                return []
            case Greeting() if peer == AGGREGATOR:
                self._relayed = message.problems
                self._rate_watch.note(message.offered, self.counts["outputs"], now)
                self._require_checks_of(AGGREGATOR)
                if self._deployment.colluding is not None and self._is_outdated(AGGREGATOR):
                    self._warn(
                        f"the guard keeps no margin; upgrade privkf_ros on the host of {peer}"
                    )
                if not self._layout or self._layout.lanes != message.lanes:
                    self._layout = make_layout(self._deployment, self._key, message.lanes)
                    self._lane_model = make_model(self._deployment, message.lanes)
                return self._send_initial(self._layout) if message.wants_initial else []
            case Greeting():
                wanted = message.wants_initial and peer in self._deployment.groups
                return self._send(peer, prior) if wanted and (prior := self._first_prior()) else []
        raise RejectedError("unexpected")

    def _worth_decrypting(self, waiting: list[Output | Checks]) -> list[Output | Checks]:
        outputs = [message for message in waiting if isinstance(message, Output)]
        checks = [message for message in waiting if isinstance(message, Checks)]
        if not self._is_behind(len(outputs)):
            return [*outputs, *checks]
        if len(outputs) > 1:
            self.dropped["overload"] += len(outputs) - 1
        by_number = operator.attrgetter("number")
        return [*sorted(outputs, key=by_number)[-1:], *sorted(checks, key=by_number)[-1:]]

    def _ask_for_pace(self, now: float) -> list[Envelope]:
        before = self._pace.factor
        self._pace.adjust(self.load.seconds, self.counts["outputs"], self.dropped["overload"], now)
        return [] if self._pace.factor == before else self._greet(AGGREGATOR, now)

    def _send_initial(self, layout: Layout) -> list[Envelope]:
        covariance = np.diag(self._initial.std[:: layout.lanes] ** 2)
        rows = self._encrypt(self._initial.state.tolist(), layout)
        return self._send(AGGREGATOR, Initial(covariance, rows))

    def _first_prior(self) -> GlobalEstimate | None:
        if self._layout is None or not self._as_printed:
            return None
        return first_prior(self._initial, self._layout.lanes)

    def _read(self, output: Output, layout: Layout, now: float) -> list[Envelope]:
        require(output.covariance.shape == (layout.rows, layout.rows))
        if self._order.last is None:
            # The vehicle moves on: a filter that starts again must not be told where it began.
            self._initial = initial_state(self._deployment.model)
        self._order.accept(output, now)
        self.counts["outputs"] += 1
        # From here on, what is sent must look the same whatever the values are. An aggregator could
        # else try its guesses at a measurement on us.
        plain = self._decrypted(output, layout)
        if plain:
            shared = self._publish(plain, output, layout, now)
        else:
            plain = self._stand_in(output, layout)
            shared = replace(plain, covariance=np.eye(layout.rows) * UNKNOWN_STD**2)
        envelopes = self._share(plain if self._as_printed else shared)
        if output.wants_refresh:
            rows = self._encrypt(plain.state.ravel().tolist(), layout)
            envelopes += self._send(AGGREGATOR, Refresh(output.number, rows))
        return envelopes

    def _decrypted(self, output: Output, layout: Layout) -> GlobalEstimate | None:
        rows = self._private_key.decrypt_rows(output.blocks, layout, layout.rows)
        if rows is None:
            self._note_impossible("outside_packed_range")
            return None
        state, model = np.array(rows), self._deployment.model
        may_run_away = model.is_unstable and not output.wants_refresh
        bounded = state.ravel()[list(model.position)] if may_run_away else state
        is_consistent = is_covariance(output.covariance) and output.measured <= output.stamp
        if np.abs(bounded).max() >= MAX_VALUE or not is_consistent:
            self._note_impossible("impossible")
            return None
        return GlobalEstimate(output.stamp, state, output.covariance)

    def _note_impossible(self, cause: str) -> None:
        self.dropped[cause] += 1
        self._saw_impossible = True
        self._warn(IMPOSSIBLE)

    def _stand_in(self, output: Output, layout: Layout) -> GlobalEstimate:
        state = self._last_state if self._estimate else np.zeros(layout.rows * layout.lanes)
        state = state.clip(1 - MAX_VALUE, MAX_VALUE - 1).reshape(layout.rows, layout.lanes)
        return GlobalEstimate(output.stamp, state, output.covariance)

    def _publish(
        self, plain: GlobalEstimate, output: Output, layout: Layout, now: float
    ) -> GlobalEstimate:
        covariance = self._review.widened(plain.covariance, layout.lanes)
        if not self._as_printed and (factor := self._range_fit.factor(plain)) > 1:
            covariance = covariance * factor
            self._warn(MISFIT)
        published = replace(plain, covariance=covariance)
        self._measured, self._read_at = output.measured, now
        self._last_state = plain.state
        self._variances.note(output, self._lane_model)
        self._estimate = unpack_estimate(
            published, self._deployment.model, self._variances.breaks, self._variances.measured_rows
        )
        if self._deployment.orientation:
            self._estimate = self._attitudes.attach(self._estimate)
        self.counts["estimates"] += 1
        self._deliver(self._estimate)
        return published

    def _judge(self, checks: Checks, layout: Layout, now: float) -> list[Envelope]:
        count = sum(len(each.directions) for each in checks.comparisons)
        rows = self._private_key.decrypt_rows(checks.blocks, layout, count)
        if rows is None:
            self._note_impossible("outside_packed_range")
            checks, rows = replace(checks, comparisons=[]), []
        return self._send(AGGREGATOR, self._review.rule(checks, rows, now))

    def _share(self, estimate: GlobalEstimate | None) -> list[Envelope]:
        """Step 5 of Protocol 2: the estimate goes back to the groups, sealed for each."""
        groups = [group for group in self._deployment.groups if self._links[group].agreed]
        return [e for group in groups for e in self._send(group, estimate)] if estimate else []

    def _greeting(self, peer: str, now: float) -> Greeting:
        return replace(
            super()._greeting(peer, now),
            abandoned_run=self._order.abandoned_run,
            resets=self.counts["resets"],
            pace=self._pace.factor if peer == AGGREGATOR else 1.0,
            wants_problems=self.is_remote and peer == AGGREGATOR,
        )
