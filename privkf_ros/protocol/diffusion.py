"""The aggregator of Protocol 2 with `fusion: paper`: steps 3 to 5, as printed."""

import bisect
from dataclasses import replace

import numpy as np

from privkf_ros.crypto import noise
from privkf_ros.crypto.channel import Envelope
from privkf_ros.crypto.fixed_point import encode_value
from privkf_ros.crypto.keyring import QUERY, Keyring
from privkf_ros.crypto.linear_form import MAX_OUTSTANDING, LinearForm, Term
from privkf_ros.deployment.settings import Deployment
from privkf_ros.errors import RejectedError
from privkf_ros.estimation.kalman import Covariance, Observation, fold, symmetric
from privkf_ros.estimation.models import Matrix
from privkf_ros.privacy.exposure import spanning_rows
from privkf_ros.privacy.guard_rule import SIMULTANEOUS
from privkf_ros.privacy.margin import covering_noise
from privkf_ros.protocol.aggregator import Aggregator
from privkf_ros.protocol.aggregator_base import AggregatorBase
from privkf_ros.protocol.group_update import move_by, prior_elapsed
from privkf_ros.protocol.links.messages import Greeting, LocalEstimate, Message, require
from privkf_ros.protocol.steps.clock_vote import Arrival


class DiffusionAggregator(AggregatorBase):
    """Averages the groups' estimates as if they were independent. It keeps no estimate."""

    _masks: dict[int, Matrix]  # of the last outputs, by their stamps

    def _step(self, arrivals: list[Arrival], now: float) -> list[Envelope]:
        arrivals = self._current(arrivals)
        if self._guard and arrivals:
            arrivals = self._guard.screen(arrivals, now)
        if not arrivals:  # the groups predict by themselves
            return []
        time = self._last_time = max(arrival.stamp for arrival in arrivals)
        estimates = [arrival.part.measurements[0] for arrival in arrivals]
        identity = np.eye(self._layout.rows)

        # A group whose last sample is older than the others' is brought up to their time.
        lags = [0 if self._guard else self._model.snap(time - each.stamp) for each in estimates]
        moves = [self._model.transition(lag) for lag in lags]
        aligned = []
        for estimate, move in zip(estimates, moves, strict=True):
            covariance = Covariance(estimate.observation.noise)
            covariance.predict(move)
            aligned.append(Observation(identity, covariance.matrix))

        # Step 3, the diffusion update: P = inv(sum inv(P_j)), [[x]] = P sum inv(P_j) [[x_j]].
        average, weights = fold(aligned, [identity] * len(aligned))
        gains = [
            weight @ move.matrix
            for weight, move in zip(np.hsplit(weights, len(moves)), moves, strict=True)
        ]
        state = LinearForm(self._key, self._layout, estimates[0].values)
        state.transform(gains[0])
        for gain, estimate in zip(gains[1:], estimates[1:], strict=True):
            state.add_means(gain, [[row] for row in estimate.values])
        covariance = Covariance(average.noise)
        if self._guard and (root := self._covering_noise(arrivals)) is not None:
            self.counts["noised"] += 1
            draws = (noise.gaussian(1.0, self._layout.lanes) for _ in root.T)
            state.add(average.noise @ root, [Term.known(self._key, self._layout, d) for d in draws])
            covariance.widen(average.noise @ root)

        # Step 4, the time update: [[x]] = F [[x]], P = F P F' + Q.
        period = self._deployment.period
        transition = self._model.transition(period)
        state.transform(transition.matrix)
        covariance.predict(transition)

        # Step 5: the prediction goes to the query, with the stamp that it holds for.
        envelopes = self._send_output(state, covariance.matrix, time + period, time, now)
        if envelopes:
            self._masks[time + period] = state.last_mask
            if len(self._masks) > MAX_OUTSTANDING:
                del self._masks[next(iter(self._masks))]
        return envelopes

    def _covering_noise(self, arrivals: list[Arrival]) -> Matrix | None:
        """Give a root of the noise for sum H' inv(R) y, which is what an output shows the query."""
        parts = [each.part for each in arrivals if isinstance(each.part, LocalEstimate)]
        seen = spanning_rows(np.concatenate([part.seen for part in parts]))
        onto_seen, shares = np.linalg.pinv(seen), []
        for part in parts:
            (estimate,) = part.measurements
            back = move_by(
                self._model, -prior_elapsed(self._model, part.prior_stamp, estimate.stamp)
            )
            # H' inv(R) H = inv(P_j) K H, and the group has told us I - K H.
            information = np.linalg.solve(
                estimate.observation.noise, np.eye(len(back)) - part.carry @ back
            )
            shares.append(symmetric(onto_seen.T @ information @ onto_seen))
        root = covering_noise(self._deployment, np.array(shares))
        return None if root is None else seen.T @ root

    def _unmasked(self, local: LocalEstimate) -> LocalEstimate:
        """Take out the mask that went round with the group's prior, or masks would pile up."""
        if local.prior_stamp not in self._masks:
            return local
        (estimate,), masks = local.measurements, local.carry @ self._masks[local.prior_stamp]
        rows = [
            self._key.add_plain(row, -self._layout.pack([[*map(encode_value, mask)]]))
            for row, mask in zip(estimate.values, masks.tolist(), strict=True)
        ]
        return replace(local, measurements=[replace(estimate, values=rows)])

    def _current(self, arrivals: list[Arrival]) -> list[Arrival]:
        """Keep each group's last estimate, if no earlier step has covered its time."""
        current = list({a.source: a for a in arrivals if a.stamp > self._last_time}.values())
        if self._guard and current:
            # Different stamps mean different weights, which would tell the groups apart.
            stamps = sorted(arrival.stamp for arrival in current)
            first = max(
                stamps,
                key=lambda s: (
                    bisect.bisect(stamps, s + SIMULTANEOUS) - bisect.bisect_left(stamps, s)
                ),
            )
            current = [arrival for arrival in current if 0 <= arrival.stamp - first <= SIMULTANEOUS]
        self.dropped.update(["too_late"] * (len(arrivals) - len(current)))
        return current

    def _handle(self, peer: str, message: Message, now: float) -> list[Envelope]:
        match message:
            case LocalEstimate(measurements=[estimate], seen=seen) if peer != QUERY:
                rows = self._layout.rows
                require(len(estimate.values) == seen.shape[1] == rows)
                require(message.carry.shape == (rows, rows))
                return self._on_contribution(peer, self._unmasked(message), now)
            case Greeting():
                return self._on_greeting(peer, message, now)
        raise RejectedError("unexpected")

    def _forget(self) -> None:
        super()._forget()
        self._last_time = -1
        self._masks = {}


def make_aggregator(deployment: Deployment, keys: Keyring) -> AggregatorBase:
    """Build the aggregator that the deployment's `fusion` asks for."""
    return (DiffusionAggregator if deployment.fusion == "paper" else Aggregator)(deployment, keys)
