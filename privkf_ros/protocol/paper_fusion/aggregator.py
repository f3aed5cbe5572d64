"""The aggregator: steps 3 to 5 of Protocol 2, as printed. It keeps no estimate of its own."""

import bisect
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from privkf_ros.crypto import noise
from privkf_ros.crypto.fixed_point import VALUE_FRACTION_BITS, encode_value
from privkf_ros.crypto.linear_form import MAX_OUTSTANDING, LinearForm
from privkf_ros.crypto.paillier import Ciphertext
from privkf_ros.crypto.term import Mask, Term
from privkf_ros.errors import RejectedError
from privkf_ros.estimation.kalman import Covariance, Observation, fold, symmetric
from privkf_ros.estimation.models import Matrix, move_by
from privkf_ros.privacy.exposure import spanning_rows
from privkf_ros.privacy.guard_rule import SIMULTANEOUS
from privkf_ros.privacy.margin import covering_noise
from privkf_ros.protocol.lanes import Packing
from privkf_ros.protocol.links.messages import (
    Contribution,
    EncryptedMeasurement,
    LocalEstimate,
    Message,
    require,
)
from privkf_ros.protocol.links.party import Context
from privkf_ros.protocol.paper_fusion.priors import prior_elapsed
from privkf_ros.protocol.steps.clock_vote import Arrival
from privkf_ros.protocol.steps.guard import Guard
from privkf_ros.protocol.steps.last_measured import LastMeasured
from privkf_ros.protocol.steps.outlet import Outlet, StepResult


class PaperAggregator:
    """Averages the groups' estimates as if they were independent."""

    is_ready = True
    checks = None  # each estimate has the others in it, so they cannot vouch for each other

    def __init__(self, context: Context, packing: Packing, outlet: Outlet) -> None:
        # The printed protocol knows no late estimates.
        self.guard: Guard[Ciphertext] = Guard(context, hold_for=0)
        self._context, self._outlet = context, outlet
        self._layout, self._model = packing.layout, packing.model
        self.start_again()

    def step(self, arrivals: list[Arrival[Ciphertext]], now: float) -> None:
        arrivals = self._current(arrivals)
        if arrivals:
            arrivals = self.guard.screen(arrivals, now)
        if not arrivals:  # the groups predict by themselves
            return
        time = self._last_time = max(arrival.stamp for arrival in arrivals)
        for arrival in arrivals:
            self._last_measured.note(np.concatenate(arrival.part.observed), arrival.stamp)

        # Step 3: the diffusion update.
        estimates = [arrival.part.measurements[0] for arrival in arrivals]
        state, diffused = self._diffusion_update(estimates, time)
        covariance = Covariance(diffused)
        if self.guard.is_on and (root := self._covering_noise(arrivals)) is not None:
            self._add_noise(state, covariance, diffused @ root)

        # Step 4: the time update.
        #   [[x]] = F [[x-]]
        #   P     = F P- F' + Q
        period = self._context.deployment.period
        transition = self._model.transition(period)
        state.transform(transition.matrix)
        covariance.predict(transition)

        # Step 5: [[x]] and P go to the query, with the stamp that the prediction holds for.
        result = StepResult(covariance.matrix, time + period, time, self._last_measured.stamps)
        if self._outlet.takes(result, now):
            mask = Mask.drawn(self._layout)
            self._outlet.send(result, state.output(self._outlet.number, mask))
            self._keep_mask(result.stamp, mask)

    def _diffusion_update(
        self, estimates: Sequence[EncryptedMeasurement], time: int
    ) -> tuple[LinearForm, Matrix]:
        """Step 3. A group whose estimate is older than `time` is first brought up to it.

        P-     = inv(sum inv(P_j))
        [[x-]] = P- sum inv(P_j) [[x_j]]
        """
        identity = np.eye(self._layout.rows)
        moves, aligned = [], []
        for estimate in estimates:
            lag = 0 if self.guard.is_on else self._model.snap(time - estimate.stamp)
            move = self._model.transition(lag)
            covariance = Covariance(estimate.observation.noise)
            covariance.predict(move)
            moves.append(move.matrix)
            aligned.append(Observation(identity, covariance.matrix))
        average, mixing = fold(aligned, [identity] * len(aligned))
        weights = np.hsplit(mixing, len(moves))  # P- inv(P_j)
        gains = [weight @ move for weight, move in zip(weights, moves, strict=True)]
        state = LinearForm(self._layout, list(map(Term, estimates[0].values)))
        state.transform(gains[0])
        for gain, estimate in zip(gains[1:], estimates[1:], strict=True):
            state.add(gain, list(map(Term, estimate.values)))
        return state, average.noise

    def accepted(self, part: Contribution[Ciphertext], now: float) -> Contribution[Ciphertext]:
        """Give a group's message as it is to wait for its step."""
        if not isinstance(part, LocalEstimate) or len(part.measurements) != 1:
            raise RejectedError("unexpected")
        rows = self._layout.rows
        require(len(part.measurements[0].values) == part.seen.shape[1] == rows)
        require(part.carry.shape == (rows, rows))
        return self._unmasked(part)

    def hear_query(self, message: Message, now: float) -> None:
        raise RejectedError("unexpected")

    def start_again(self, epoch: int = 0) -> None:
        self._last_time = -1
        self._last_measured = LastMeasured(self._layout.rows)
        self._masks: dict[int, Matrix] = {}  # of the last outputs, by their stamps

    def _current(self, arrivals: list[Arrival[Ciphertext]]) -> list[Arrival[Ciphertext]]:
        """Keep each group's last estimate, if no earlier step has covered its time."""
        last_of_each = {each.source: each for each in arrivals if each.stamp > self._last_time}
        current = list(last_of_each.values())
        if self.guard.is_on and current:
            current = _most_at_one_stamp(current)
        self._context.status.drop("too_late", len(arrivals) - len(current))
        return current

    def _covering_noise(self, arrivals: list[Arrival[Ciphertext]]) -> Matrix | None:
        """Give a root of the noise for sum H' inv(R) y, which is what an output shows the query."""
        parts = [each.part for each in arrivals if isinstance(each.part, LocalEstimate)]
        seen = spanning_rows(np.concatenate([part.seen for part in parts]))
        onto_seen, shares = np.linalg.pinv(seen), []
        for part in parts:
            (estimate,) = part.measurements
            elapsed = prior_elapsed(self._model, part.prior_stamp, estimate.stamp)
            back = move_by(self._model, -elapsed)
            # H' inv(R) H = inv(P_j) K H, and the group has told us I - K H.
            gain_times_h = np.eye(len(back)) - part.carry @ back
            information = np.linalg.solve(estimate.observation.noise, gain_times_h)
            shares.append(symmetric(onto_seen.T @ information @ onto_seen))
        root = covering_noise(self._context.deployment, np.array(shares))
        return None if root is None else seen.T @ root

    def _add_noise(self, state: LinearForm, covariance: Covariance, root: Matrix) -> None:
        self._context.status.counts["noised"] += 1
        draws = [noise.gaussian(1.0, self._layout.lanes) for _ in root.T]
        state.add(root, [Term.known(self._layout, draw) for draw in draws])
        covariance.widen(root)

    def _keep_mask(self, stamp: int, mask: Mask) -> None:
        rows = [self._layout.unpack(row.plain, 1)[0] for row in mask.coarse]
        self._masks[stamp] = np.ldexp(np.array(rows, float), -VALUE_FRACTION_BITS)
        if len(self._masks) > MAX_OUTSTANDING:
            del self._masks[next(iter(self._masks))]

    def _unmasked(self, local: LocalEstimate) -> LocalEstimate:
        """Take out the mask that went round with the group's prior, or masks would pile up."""
        if local.prior_stamp not in self._masks:
            return local
        (estimate,) = local.measurements
        masks = local.carry @ self._masks[local.prior_stamp]
        rows = [
            self._context.key.add_plain(row, -self._layout.pack([[*map(encode_value, mask)]]))
            for row, mask in zip(estimate.values, masks.tolist(), strict=True)
        ]
        return replace(local, measurements=[replace(estimate, values=rows)])


def _most_at_one_stamp(arrivals: list[Arrival[Ciphertext]]) -> list[Arrival[Ciphertext]]:
    """Different stamps mean different weights, which would tell the groups apart."""
    stamps = sorted(arrival.stamp for arrival in arrivals)

    def count_from(first: int) -> int:
        return bisect.bisect(stamps, first + SIMULTANEOUS) - bisect.bisect_left(stamps, first)

    first = max(stamps, key=count_from)
    return [arrival for arrival in arrivals if 0 <= arrival.stamp - first <= SIMULTANEOUS]
