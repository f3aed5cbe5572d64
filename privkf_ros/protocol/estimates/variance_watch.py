"""What two covariances in a row tell of the filter's step. No value is looked at."""

import numpy as np

from privkf_ros.estimation.models import Model
from privkf_ros.protocol.links.messages import Output

# No update raises a variance above its prediction. The second leaves room for a query whose copy
# of the deployment lacks the process noise.
_WIDENED, _WIDENED_IF_UNSURE = 1.2, 4.0
# A measurement has lowered a variance if that is below this share of its prediction.
_NARROWED = 0.999


class VarianceWatch:
    """After a new start, or once a sensor that it followed is left out, the estimate may leap."""

    def __init__(self, *, knows_noise: bool, can_widen: bool) -> None:
        self.breaks = 0  # how often the filter has given up its past
        self.measured_rows: list[int] = []  # those of the last output that are no mere prediction
        self._factor = _WIDENED if knows_noise else _WIDENED_IF_UNSURE
        self._can_widen = can_widen
        self._last: Output | None = None

    def note(self, output: Output, model: Model) -> None:
        last, self._last = self._last, output
        self.measured_rows = []
        if last is None:
            return
        if last.run != output.run or last.covariance.shape != output.covariance.shape:
            self.breaks += 1
            return
        variances = output.covariance.diagonal()
        with np.errstate(all="ignore"):  # the diagonal of F P F' + Q
            move = model.transition(model.snap(max(output.stamp - last.stamp, 0)))
            noise = np.square(move.noise_root).sum(1)
            predicted = (move.matrix @ last.covariance @ move.matrix.T).diagonal() + noise
        if noise.any():
            self.measured_rows = np.flatnonzero(variances < _NARROWED * predicted).tolist()
        else:  # a copy of the deployment without Q cannot tell
            self.measured_rows = list(range(len(variances)))
        explained = np.maximum(predicted, last.covariance.diagonal())
        if self._can_widen and (variances > self._factor * explained).any():
            self.breaks += 1
