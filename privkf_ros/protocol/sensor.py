"""The sensor of Protocol 1: it checks each sample, encrypts it, and sends it to the aggregator."""

from collections.abc import Sequence

import numpy as np

from privkf_ros.crypto.channel import Envelope
from privkf_ros.crypto.fixed_point import Layout, encode_value
from privkf_ros.crypto.keyring import Keyring
from privkf_ros.deployment.settings import AGGREGATOR, MAX_STD, MIN_STD, Deployment
from privkf_ros.errors import RejectedError
from privkf_ros.estimation.kalman import Observation
from privkf_ros.estimation.models import NANOSECONDS, Matrix
from privkf_ros.protocol.messages import MAX_STAMP, Greeting, Measurement, Message, Report
from privkf_ros.protocol.party import Party
from privkf_ros.protocol.plan import make_layout
from privkf_ros.protocol.timing import Thinner


class Sensor(Party):
    """Holds its own measurements and the query's public key."""

    def __init__(self, deployment: Deployment, keys: Keyring) -> None:
        super().__init__(deployment, keys)
        self._settings = deployment.sensors[self.name]
        self._observed = np.array(self._settings.observation)
        self._thinner = Thinner(deployment.period, round(deployment.max_delay * NANOSECONDS))
        self._layout: Layout | None = None

    def measure(
        self, stamp: int, position: Sequence[float], covariance: Matrix | None = None
    ) -> list[Envelope]:
        """Take x, y, z in metres. A bad sample is dropped and counted.

        `covariance` is 3 x 3, and is used with `std: message` only.
        """
        self.counts["samples"] += 1
        try:
            return self._measure(stamp, position, covariance)
        except RejectedError as error:
            self.dropped[error.cause] += 1
            return []

    def _measure(
        self, stamp: int, position: Sequence[float], covariance: Matrix | None
    ) -> list[Envelope]:
        # The aggregator cannot look at a value, so every check on one is here.
        values = [position[axis] for axis in self._settings.axes]
        if not np.isfinite(values).all():
            raise RejectedError("not_finite")
        scaled = [encode_value(value) for value in values]
        noise = self._noise(covariance)
        if not 0 <= stamp <= MAX_STAMP:
            raise RejectedError("bad_stamp")
        if not self._thinner.passes(stamp):
            return []
        if self._layout is None or not self._links[AGGREGATOR].agreed:
            raise RejectedError("not_connected")

        lanes = self._layout.lanes
        ciphertexts = [
            self._encryptor.encrypt(self._layout.pack([scaled[start : start + lanes]]))
            for start in range(0, len(scaled), lanes)
        ]
        observation = Observation(self._observed[::lanes, ::lanes], noise[::lanes, ::lanes])
        next_due = min(self._thinner.next_due(stamp), MAX_STAMP)
        self.counts["sent"] += 1
        return self._send(AGGREGATOR, Report(next_due, [Measurement(stamp, observation, ciphertexts)]))

    def _noise(self, covariance: Matrix | None) -> Matrix:
        """Give this sample's R."""
        if self._settings.std is not None:
            return np.diag(np.square(self._settings.std))
        if covariance is None:
            raise RejectedError("no_covariance")
        noise = covariance[np.ix_(self._settings.axes, self._settings.axes)]
        if not (np.abs(noise) <= MAX_STD**2).all():
            raise RejectedError("bad_covariance")
        noise = (noise + noise.T) / 2
        if np.linalg.eigvalsh(noise)[0] < MIN_STD**2:
            raise RejectedError("bad_covariance")
        return noise

    def _handle(self, peer: str, message: Message, now: float) -> list[Envelope]:
        if not isinstance(message, Greeting):
            raise RejectedError("unexpected")
        self._layout = make_layout(self._deployment, self._key, message.lanes)
        return []
