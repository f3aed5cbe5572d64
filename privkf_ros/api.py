"""The public Python API. Every other module is internal, and may change in any release."""

import operator
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from privkf_ros.deployment.loader import load_deployment, parse_deployment
from privkf_ros.deployment.settings import POSITION, RANGE, Deployment
from privkf_ros.errors import PrivkfError
from privkf_ros.protocol.estimates.estimate import Estimate
from privkf_ros.protocol.estimates.initial_state import initial_state as complete_initial_state
from privkf_ros.protocol.in_process import InProcessNetwork
from privkf_ros.sensing.sample import Sample
from privkf_ros.stamps import EPOCH_GAP, NANOSECONDS

__all__ = [
    "Deployment",
    "Estimate",
    "OfflineEstimator",
    "PrivkfError",
    "load_deployment",
    "parse_deployment",
]


class OfflineEstimator:
    """Every party of a deployment in this process, with throw-away keys and without ROS.

    It gives the numbers that the nodes give. It hides nothing, as one process holds all the keys.
    """

    def __init__(
        self,
        deployment: Deployment,
        *,
        initial_state: Sequence[float] = (),
        initial_std: Sequence[float] = (),
    ) -> None:
        initial = complete_initial_state(deployment.model, initial_state, initial_std)
        self._network = InProcessNetwork(deployment, initial)
        self._last_stamp: int | None = None

    def measure(
        self,
        sensor: str,
        stamp: int,
        position: ArrayLike,
        covariance: ArrayLike | None = None,
        *,
        orientation: ArrayLike | None = None,
        geodetic: bool = False,
    ) -> list[Estimate]:
        """Give a sensor x, y, z in metres at `stamp` nanoseconds; get the steps that this closes.

        Pass samples in the order of their arrival. A sample that a sensor node would skip is
        skipped, and counted in `dropped`. `covariance` is 3 x 3, for `std: message`.
        `orientation` is x, y, z, w, for `mount`. With `geodetic`, `position` is latitude, longitude
        and height. For a sensor that measures a range it is that one number. For one that measures
        a velocity it is in m/s, and along the body's axes if `orientation` is given.
        """
        if sensor not in self._network.sensors:
            raise PrivkfError(f"the deployment has no sensor '{sensor}'")
        source = self._network.deployment.sensors[sensor].input
        if geodetic and not (source.datum and source.measures == POSITION):
            raise PrivkfError("a geodetic position needs a position sensor, and a `datum`")
        size, expected = (1, "one range") if source.measures == RANGE else (3, "three coordinates")
        try:
            stamp = operator.index(stamp)
            point = np.asarray(position, np.float64).reshape(size).tolist()
            noise = None if covariance is None else np.asarray(covariance, np.float64).reshape(3, 3)
            quaternion = None
            if orientation is not None:
                quaternion = np.asarray(orientation, np.float64).reshape(4).tolist()
        except (TypeError, ValueError):
            raise PrivkfError(
                f"expected a stamp in whole nanoseconds, {expected}, a 3 x 3 covariance and "
                "four numbers of a quaternion"
            ) from None
        elapsed = 0 if self._last_stamp is None else stamp - self._last_stamp
        if not -EPOCH_GAP < elapsed < 0:  # a late sample does not turn the clock back
            self._last_stamp = stamp
        if 0 < elapsed < EPOCH_GAP:
            self._network.advance(self._network.now + elapsed / NANOSECONDS)
        sample = Sample(stamp, None, point, quaternion, noise, is_geodetic=geodetic)
        self._network.measure(sensor, sample)
        return self._network.take_estimates()

    def flush(self) -> list[Estimate]:
        """Close the steps that still wait for a sensor. Call it after the last sample."""
        self._network.flush()
        return self._network.take_estimates()

    @property
    def dropped(self) -> dict[str, dict[str, int]]:
        """For each party, how much it has dropped, by cause."""
        return {name: dict(party.status.dropped) for name, party in self._network.parties.items()}

    @property
    def warnings(self) -> list[str]:
        """What the parties have warned of so far, such as a sensor that was left out."""
        parties = self._network.parties
        return [
            f"{name}: {text}" for name, party in parties.items() for text in party.status.warnings
        ]
