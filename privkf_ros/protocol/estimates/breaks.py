"""Notice, from the covariances alone, that the filter has given up its past."""

import numpy as np

from privkf_ros.estimation.models import Model
from privkf_ros.protocol.links.messages import Output

# No update raises a variance above its prediction. The second leaves room for a query whose copy
# of the deployment lacks the process noise.
_WIDENED, _WIDENED_IF_UNSURE = 1.2, 4.0


class Breaks:
    """After a new start, or once a sensor that it followed is left out, the estimate may leap."""

    def __init__(self, *, knows_noise: bool, can_widen: bool) -> None:
        self.count = 0
        self._factor = _WIDENED if knows_noise else _WIDENED_IF_UNSURE
        self._can_widen = can_widen
        self._last: Output | None = None

    def note(self, output: Output, model: Model) -> None:
        last, self._last = self._last, output
        if last is None:
            return
        if last.run != output.run or (self._can_widen and self._is_widened(last, output, model)):
            self.count += 1

    def _is_widened(self, last: Output, output: Output, model: Model) -> bool:
        if last.covariance.shape != output.covariance.shape:
            return True
        variances = output.covariance.diagonal() / self._factor
        if (variances <= last.covariance.diagonal()).all():  # usual, and quick to see
            return False
        with np.errstate(all="ignore"):
            move = model.transition(model.snap(max(output.stamp - last.stamp, 0)))
            carried = (move.matrix @ last.covariance @ move.matrix.T).diagonal()
            return bool((variances > carried + np.square(move.noise_root).sum(1)).any())
