"""The query: the one party that holds the Paillier private key, and reads the estimate."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from privkf_ros.crypto.channel import Envelope
from privkf_ros.crypto.fixed_point import Layout
from privkf_ros.crypto.keyring import Keyring
from privkf_ros.crypto.private_key import PrivateKey
from privkf_ros.deployment.settings import AGGREGATOR, CUSTOM, Deployment
from privkf_ros.errors import PrivkfError, RejectedError
from privkf_ros.protocol.checks.at_query import Review
from privkf_ros.protocol.estimates.attitudes import Attitudes
from privkf_ros.protocol.estimates.estimate import Estimate, unpack_estimate
from privkf_ros.protocol.estimates.initial_state import InitialState, first_prior, initial_state
from privkf_ros.protocol.lanes import make_layout, make_model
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
from privkf_ros.stamps import NANOSECONDS
from privkf_ros.text import listed

OVER_CONFIDENT = (
    "`fusion: paper` counts the prior once for each group: it is over-confident, and less "
    "accurate than `fusion: exact`"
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
        self._timeout = round(deployment.timeout * NANOSECONDS) + deployment.period
        self._attitudes = Attitudes(self._timeout)
        self._model = make_model(deployment, lanes=1)
        self._review = Review(deployment, self.counts, self._warn)
        self._layout: Layout | None = None
        self._last: Output | None = None
        self._estimate: Estimate | None = None
        self._read_at = -math.inf
        self._past_runs: deque[int] = deque([0], maxlen=16)

    def predict(self, stamp: int) -> Estimate | None:
        """Carry the last estimate forward to `stamp`, unless it is past the time-out by then."""
        if self._last is None or self._estimate is None:
            return None
        if abs(stamp - self._last.measured) > self._timeout:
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

    def reset(self, now: float) -> list[Envelope]:
        """Forget the estimate, and have the filter start again from the next measurements."""
        if self._last is not None and self._last.run not in self._past_runs:
            self._past_runs.append(self._last.run)
        self._estimate = None
        self._review.forget()
        self.counts["resets"] += 1
        return self._greet(AGGREGATOR, now) + self._share(self._first_prior())

    def problems(self, now: float) -> list[str]:
        problems = super().problems(now)
        if not problems and now - self._read_at > max(AWAY_AFTER, 2 / self._deployment.rate):
            problems.append("waiting for estimates: the aggregator's diagnostics say why")
        elif self._deployment.orientation and self._estimate and not self._estimate.orientation:
            problems.append(f"waiting for an attitude from {self._deployment.orientation}")
        return problems + self._review.problems()

    def doubts(self) -> list[str]:
        return self._review.doubts()

    @property
    def left_out(self) -> list[str]:
        return self._review.left_out

    def figures(self, now: float) -> dict[str, str]:
        return {"left_out": listed(self.left_out)}

    def _handle(self, peer: str, message: Message, now: float) -> list[Envelope]:
        match message:
            case Output() if peer == AGGREGATOR and self._layout:
                return self._read(message, self._layout, now)
            case Checks() if (
                peer == AGGREGATOR and self._layout and self._deployment.checks_sources
            ):
                rows = sum(len(each.directions) for each in message.comparisons)
                values = self._private_key.decrypt_rows(message.blocks, self._layout, rows)
                return self._send(AGGREGATOR, self._review.rule(message, values, now))
            case Dispute() if peer in self._deployment.groups:
                self._review.note_dispute(peer, message)
                return []
            case Attitude() if peer == self._deployment.orientation:
                self._attitudes.add(message)
                return []
            case Greeting() if peer == AGGREGATOR:
                self._require_checks_of(AGGREGATOR)
                self._layout = make_layout(self._deployment, self._key, message.lanes)
                return self._send_initial(self._layout) if message.wants_initial else []
            case Greeting():
                wanted = message.wants_initial and peer in self._deployment.groups
                return self._send(peer, prior) if wanted and (prior := self._first_prior()) else []
        raise RejectedError("unexpected")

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
        self._check_order(output)
        rows = self._private_key.decrypt_rows(output.blocks, layout, layout.rows)
        plain = GlobalEstimate(output.stamp, np.array(rows), output.covariance)
        if self._last is None:
            # The vehicle moves on: a filter that starts again must not be told where it began.
            self._initial = initial_state(self._deployment.model)
        elif self._last.run not in (output.run, *self._past_runs):
            self._past_runs.append(self._last.run)
        self._last, self._read_at = output, now
        published = replace(plain, covariance=self._review.widened(plain.covariance, layout.lanes))
        self._estimate = unpack_estimate(published, self._deployment.model)
        if self._deployment.orientation:
            self._estimate = self._attitudes.attach(self._estimate)
        self.counts["estimates"] += 1
        self._deliver(self._estimate)
        refresh = self._refresh(output.number, plain, layout) if output.wants_refresh else []
        return self._share(plain if self._as_printed else published) + refresh

    def _check_order(self, output: Output) -> None:
        """Refuse an output that was overtaken. Only a new run may go back in time."""
        if output.run in self._past_runs:
            raise RejectedError("out_of_order")
        if self._last is not None and (behind := self._last.stamp - output.stamp) >= 0:
            rewound = behind > self._deployment.max_delay * NANOSECONDS
            if output.run == self._last.run or not rewound:
                raise RejectedError("out_of_order")

    def _refresh(self, number: int, estimate: GlobalEstimate, layout: Layout) -> list[Envelope]:
        try:
            rows = self._encrypt(estimate.state.ravel().tolist(), layout)
        except RejectedError:  # too large for an input; the aggregator can do without
            return []
        return self._send(AGGREGATOR, Refresh(number, rows))

    def _share(self, estimate: GlobalEstimate | None) -> list[Envelope]:
        """Step 5 of Protocol 2: the estimate goes back to the groups, sealed for each."""
        groups = [group for group in self._deployment.groups if self._links[group].agreed]
        return [e for group in groups for e in self._send(group, estimate)] if estimate else []

    def _greeting(self, peer: str, now: float) -> Greeting:
        return replace(super()._greeting(peer, now), abandoned_run=self._past_runs[-1])
