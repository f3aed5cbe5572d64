"""From a decrypted state to the estimate that the query's users get."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from privkf_ros.crypto.fixed_point import Layout, into_range
from privkf_ros.estimation.models import UNKNOWN_STD, Matrix
from privkf_ros.protocol.checks.at_query import Review
from privkf_ros.protocol.estimates.attitudes import Attitudes
from privkf_ros.protocol.estimates.breaks import Breaks
from privkf_ros.protocol.estimates.estimate import Estimate, unpack_estimate
from privkf_ros.protocol.estimates.uncertainty import Uncertainty
from privkf_ros.protocol.lanes import Packing, vehicle_model
from privkf_ros.protocol.links.link import AWAY_AFTER
from privkf_ros.protocol.links.messages import GlobalEstimate, Output
from privkf_ros.protocol.links.party import Context
from privkf_ros.stamps import NANOSECONDS
from privkf_ros.status import Reporter

# At a low rate, estimates are missed only after this many steps.
_MISSED_STEPS = 2


class Publisher(Reporter):
    """Widens the covariance while in doubt, adds the attitude, and hands it all to `deliver`.

    Only a covariance that `is_honest` can be held against the ranges, or against the last one.
    """

    def __init__(
        self,
        context: Context,
        review: Review,
        deliver: Callable[[Estimate], None],
        *,
        is_honest: bool,
    ) -> None:
        deployment = self._deployment = context.deployment
        self._status, self._deliver = context.status, deliver
        self.uncertainty = Uncertainty(deployment, context.status, review, is_honest=is_honest)
        self._timeout = round(deployment.timeout * NANOSECONDS) + deployment.period
        self.attitudes = Attitudes(self._timeout)
        self._model = vehicle_model(deployment)
        self._breaks = Breaks(knows_noise=self.uncertainty.knows_noise, can_widen=is_honest)
        self._estimate: Estimate | None = None
        self._state: Matrix | None = None  # with the states that an estimate leaves out
        self._measured, self._published_at = 0, -math.inf

    def publish(
        self, decrypted: GlobalEstimate, output: Output, packing: Packing, now: float
    ) -> GlobalEstimate:
        """Give it back with the covariance that was published."""
        covariance = self.uncertainty.covariance(output, decrypted.state, packing)
        published = replace(decrypted, covariance=covariance)
        self._measured, self._published_at = output.measured, now
        self._state = decrypted.state
        self._breaks.note(output, packing.model)
        estimate = unpack_estimate(
            published, self._deployment.model, self._breaks.count, output.rows_measured
        )
        if self._deployment.orientation:
            estimate = self.attitudes.attach(estimate)
        self._estimate = estimate
        self._status.counts["estimates"] += 1
        self._deliver(estimate)
        return published

    def stand_ins(self, output: Output, layout: Layout) -> tuple[GlobalEstimate, GlobalEstimate]:
        """For a refused output, give what to pass on as decrypted, and what as published."""
        state = np.zeros(layout.rows * layout.lanes) if self._state is None else self._state
        state = into_range(state).reshape(layout.rows, layout.lanes)
        unknown = np.eye(layout.rows) * UNKNOWN_STD**2
        decrypted = GlobalEstimate(output.stamp, state, output.covariance)
        return decrypted, replace(decrypted, covariance=unknown)

    def predict(self, stamp: int) -> Estimate | None:
        estimate = self._estimate
        if estimate is None or abs(stamp - self._measured) > self._timeout:
            return None
        if (elapsed := self._model.snap(stamp - estimate.stamp)) > 0:
            move = self._model.transition(elapsed)
            covariance = move.matrix @ estimate.covariance @ move.matrix.T
            estimate = replace(
                estimate,
                stamp=estimate.stamp + elapsed,
                state=move.matrix @ estimate.state,
                covariance=covariance + move.noise_root @ move.noise_root.T,
            )
        return self.attitudes.attach(estimate)

    def forget(self) -> None:
        self._estimate = self._state = None
        self.uncertainty.forget()

    def waiting_for(self, now: float) -> list[str]:
        patience = max(AWAY_AFTER, _MISSED_STEPS / self._deployment.rate)
        if now - self._published_at > patience:
            return ["waiting for estimates: the aggregator's diagnostics say why"]
        return []

    def problems(self, now: float) -> list[str]:
        sensor = self._deployment.orientation
        if sensor and self._estimate and not self._estimate.orientation:
            return [f"waiting for an attitude from {sensor}"]
        return []
