"""The query watches the filter. It tells nobody what it finds, and needs no second sensor."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from privkf_ros.deployment.settings import CUSTOM, RANGE, VELOCITY, Deployment, SensorSettings
from privkf_ros.estimation.models import Matrix
from privkf_ros.protocol.estimates.corrections import (
    HARMLESS,
    Correction,
    CorrectionHistory,
    Misfit,
    correction_between,
)
from privkf_ros.protocol.lanes import Packing
from privkf_ros.protocol.links.messages import Output
from privkf_ros.stamps import NANOSECONDS
from privkf_ros.text import printable

_HELD_FOR = 8  # stretches: an error that swings passes through zero
# A misfit of a velocity ends with its sensor. One of a position stays until that is measured again.
_VELOCITY_EXPIRES = 10 * NANOSECONDS
_ERRORS_LAST_ABOVE = 0.05  # of the filter's variance
_LARGEST_FACTOR = 1e12
_MAX_NAMES = 120  # characters


@dataclass
class _Channel:
    """States that are judged together."""

    rows: list[int]
    affected: list[int]  # the rows that are off if these are
    sensors: list[SensorSettings]
    history: CorrectionHistory = field(default_factory=CorrectionHistory)
    misfits: deque[Misfit | None] = field(default_factory=lambda: deque(maxlen=_HELD_FOR))


class FilterWatch:
    """Where the corrections are too large or all point one way, it widens the covariance."""

    def __init__(self, deployment: Deployment, packing: Packing) -> None:
        self.findings: list[str] = []  # of the last output, in words
        self._deployment, self._model = deployment, packing.model
        self._channels = _channels(deployment, packing.layout.lanes)
        self._last: tuple[Output, Matrix] | None = None

    def widened(self, output: Output, state: Matrix, covariance: Matrix) -> Matrix:
        """Take each output with its state, and the covariance that would else be published."""
        with np.errstate(all="ignore"):  # a cheating aggregator may send anything
            self._observe(output, state, covariance)
        factors = np.ones(len(covariance))
        self.findings = []
        for channel in self._channels:
            misfits = [misfit for misfit in channel.misfits if misfit]
            if not misfits:
                continue
            factor = max(_factor(each, channel, output, covariance) for each in misfits)
            if factor > 1:
                factors[channel.affected] = factors[channel.affected].clip(factor)
                self.findings.append(_in_words(misfits[-1], channel, self._deployment))
        if not self.findings:
            return covariance
        return covariance * np.sqrt(np.outer(factors, factors))

    def _observe(self, output: Output, state: Matrix, covariance: Matrix) -> None:
        before, self._last = self._last, (output, state)
        if before is None:
            return
        last, last_state = before
        if last.run != output.run or last.is_held or output.is_held:
            return
        move = self._model.transition(self._model.snap(output.stamp - last.stamp))
        whole = correction_between((last_state, last.covariance), (state, output.covariance), move)
        for channel in self._channels:
            is_measured = any(
                output.rows_measured[r] != last.rows_measured[r] for r in channel.rows
            )
            if whole and is_measured:
                _add(channel, whole, output, covariance)
            elif _has_expired(channel, output.stamp):
                channel.misfits.clear()


def _add(channel: _Channel, whole: Correction, output: Output, covariance: Matrix) -> None:
    pulls, variances, weights = (each[channel.rows].ravel() for each in whole)
    # After a widening by the aggregator, P may have grown.
    is_usable = variances.sum() > 0 and weights.sum() > 0 and np.isfinite(pulls @ pulls)
    if not is_usable:
        return
    row = min(channel.rows, key=lambda row: output.covariance[row, row])
    lasting = 0.0 if output.lasting is None else output.lasting[row, row]
    errors_last = lasting > _ERRORS_LAST_ABOVE * output.covariance[row, row]
    correction = Correction(pulls, variances.clip(0), weights.clip(0))
    if channel.history.add(output.stamp, correction, errors_last=errors_last):
        misfit = channel.history.misfit(covariance[row, row], errors_last=errors_last)
        if misfit and not _factor(misfit, channel, output, covariance) > HARMLESS:
            misfit = None
        channel.misfits.append(misfit)


def _has_expired(channel: _Channel, stamp: int) -> bool:
    is_of_velocity = all(sensor.input.measures == VELOCITY for sensor in channel.sensors)
    return is_of_velocity and abs(stamp - channel.history.stamp) > _VELOCITY_EXPIRES


def _factor(misfit: Misfit, channel: _Channel, output: Output, covariance: Matrix) -> float:
    """Give by how much the covariance falls short of a misfit."""
    needed = np.maximum(misfit.factor * output.covariance.diagonal(), misfit.variance)
    published = np.maximum(covariance.diagonal(), needed / _LARGEST_FACTOR)
    with np.errstate(invalid="ignore"):  # a state may be known exactly
        return float(np.nan_to_num(needed / published)[channel.rows].max())


def _channels(deployment: Deployment, lanes: int) -> list[_Channel]:
    """Only in a built-in model without ranges is the height apart from x and y."""
    model = deployment.model
    rows = list(range(model.filter_size // lanes))
    if lanes > 1 or model.room or model.type == CUSTOM:
        layout = [([row], rows) for row in rows]
    else:
        horizontal, vertical = [row for row in rows if row % 3 != 2], rows[2::3]
        layout = [([x, x + 1], horizontal) for x in rows[::3]] + [([z], vertical) for z in vertical]
    channels = []
    for own, affected in layout:
        sensors = [
            sensor
            for sensor in deployment.sensors.values()
            if any(each[row * lanes] for each in sensor.observation for row in own)
        ]
        if sensors:
            channels.append(_Channel(own, affected, sensors))
    return channels


def _in_words(misfit: Misfit, channel: _Channel, deployment: Deployment) -> str:
    """Name the likeliest cause first."""
    everyone = deployment.sensors.values()
    velocities = [each for each in everyone if each.input.measures == VELOCITY]
    raise_std = f"raise the `std` of {_names(channel.sensors)}"
    causes = ["raise `Q`" if deployment.model.type == CUSTOM else "raise `process_noise`"]
    if any(each.input.measures == RANGE for each in channel.sensors):
        causes.append("check `room`, and each `anchor` and `offset`")
    elif len(channel.sensors) > 1:
        causes.append("check that the sensors' frames and clocks agree")
    if 0 < len(velocities) < len(everyone):
        causes[:0] = [
            f"check the direction of {_names(velocities)}, with `attitude_topic` or `along: frame`",
            "set `correlation_time` for errors that last",
        ]
    what = "keep pointing one way" if misfit.is_persistent else "are larger than it expects"
    causes = [*causes, raise_std] if misfit.is_persistent else [raise_std, *causes]
    return f"the filter's corrections {what}, so the covariance is widened; {'; or '.join(causes)}"


def _names(sensors: Sequence[SensorSettings]) -> str:
    return printable(", ".join(sensor.name for sensor in sensors), _MAX_NAMES)
