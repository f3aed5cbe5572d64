"""A group's manager: steps 1 and 2 of Protocol 2, as printed."""

from dataclasses import replace

import numpy as np

from privkf_ros.deployment.settings import AGGREGATOR
from privkf_ros.errors import RejectedError
from privkf_ros.estimation.kalman import Covariance, Observation, symmetric
from privkf_ros.estimation.models import Matrix, Model, move_by
from privkf_ros.privacy.exposure import spanning_rows
from privkf_ros.privacy.guard_rule import SIMULTANEOUS
from privkf_ros.protocol.estimates.initial_state import initial_state
from privkf_ros.protocol.lanes import Packing
from privkf_ros.protocol.links.messages import GlobalEstimate, LocalEstimate, Measurement
from privkf_ros.protocol.links.party import Context
from privkf_ros.protocol.manager import encrypted, in_range
from privkf_ros.protocol.paper_fusion.priors import first_prior, prior_elapsed
from privkf_ros.protocol.proofs.at_source import Tagger
from privkf_ros.protocol.steps.at_manager import GroupStep
from privkf_ros.protocol.steps.merging import LaneMeasurement, merge
from privkf_ros.stamps import NANOSECONDS

# A prior serves for `timeout`, and for at least this many steps.
_LEAST_USABLE_STEPS = 2


class PaperManager:
    """Updates the last global estimate that it has."""

    def __init__(self, context: Context, packing: Packing, _: Tagger) -> None:
        self._context, self._layout, self._model = context, packing.layout, packing.model
        self._prior: GlobalEstimate | None = None

    def step(self, step: GroupStep) -> None:
        if step.is_held:  # the printed protocol has no way to say so
            raise RejectedError("frozen")
        context, measurements = self._context, step.measurements
        if context.deployment.colluding is not None:
            measurements = _at_one_stamp(measurements)
        merged = merge(measurements, self._model)
        prior = self._prior_at(merged.stamp)

        # Step 1: the group's measurement update.
        local, carry = measurement_update(merged, prior, self._model)

        # Step 2: x_j is encrypted, and goes to the aggregator with P_j.
        report = LocalEstimate(
            step.next_due,
            step.on_clock,
            [encrypted(in_range(local, context), context, self._layout)],
            seen=spanning_rows(merged.observation.matrix),
            prior_stamp=prior.stamp,
            carry=carry,
        )
        context.peers.send(AGGREGATOR, report)

    def take_prior(self, estimate: GlobalEstimate) -> None:
        self._prior = estimate

    @property
    def is_ready(self) -> bool:
        return self._prior is not None

    def _prior_at(self, stamp: int) -> GlobalEstimate:
        if self._prior is None:
            raise RejectedError("no_initial_state")
        deployment = self._context.deployment
        usable_for = max(deployment.timeout * NANOSECONDS, _LEAST_USABLE_STEPS * deployment.period)
        if self._prior.stamp and abs(stamp - self._prior.stamp) > usable_for:
            return first_prior(initial_state(deployment.model), self._layout.lanes)
        return self._prior


def measurement_update(
    measurement: LaneMeasurement, prior: GlobalEstimate, model: Model
) -> tuple[LaneMeasurement, Matrix]:
    """Step 1, from the prior x and P, with all the group's y_i merged into one y.

    P_j = inv(inv(P) + H' inv(R) H)
    K   = P_j H' inv(R)
    x_j = x + K (y - H x)

    Gives x_j as a measurement with H = I and R = P_j, and the matrix by which x went into it.
    """
    elapsed = prior_elapsed(model, prior.stamp, measurement.stamp)
    move = move_by(model, elapsed)
    covariance = Covariance(prior.covariance)
    if elapsed > 0:
        covariance.predict(model.transition(elapsed))
    elif elapsed < 0:  # the sample came a little before the time that was predicted for
        covariance = Covariance(move @ prior.covariance @ move.T)
    update = covariance.update([measurement.observation])
    carry = update.carry @ move
    state = carry @ prior.state + update.gain @ np.array(measurement.values)
    observation = Observation(np.eye(len(state)), symmetric(covariance.matrix))
    return Measurement(measurement.stamp, observation, list(state)), carry


def _at_one_stamp(measurements: list[LaneMeasurement]) -> list[LaneMeasurement]:
    """Unequal stamps would tilt the group's H, and then no other group would cover it."""
    newest = max(each.stamp for each in measurements)
    return [
        replace(each, stamp=newest) if newest - each.stamp <= SIMULTANEOUS else each
        for each in measurements
    ]
