"""The prior from which each group starts its step."""

import numpy as np

from privkf_ros.deployment.settings import MIN_STD
from privkf_ros.estimation.models import Model
from privkf_ros.protocol.estimates.initial_state import InitialState
from privkf_ros.protocol.links.messages import GlobalEstimate


def first_prior(initial: InitialState, lanes: int) -> GlobalEstimate:
    """Give x_0, and a P_0 that can be inverted."""
    covariance = np.diag(np.maximum(initial.std[::lanes], MIN_STD) ** 2)
    return GlobalEstimate(0, initial.state.reshape(-1, lanes), covariance)


def prior_elapsed(model: Model, prior_stamp: int, stamp: int) -> int:
    """Give the time from a prior to a measurement. x_0, with a stamp of 0, holds at any."""
    return model.snap(stamp - prior_stamp) if prior_stamp else 0
