"""The query's use of its private key. It refuses what no honest filter gives."""

import numpy as np

from privkf_ros.crypto.fixed_point import MAX_VALUE, Layout
from privkf_ros.crypto.private_key import PrivateKey
from privkf_ros.errors import PrivkfError
from privkf_ros.estimation.kalman import is_covariance
from privkf_ros.protocol.links.messages import Checks, GlobalEstimate, Output
from privkf_ros.protocol.links.party import Context

IMPOSSIBLE = (
    "the aggregator has sent a value that no honest filter gives, so it may be breaking the "
    "protocol; that value was not published"
)


class Decryptor:
    """A refusal gives None, and shows only in the query's own status."""

    def __init__(self, context: Context, private_key: PrivateKey) -> None:
        if private_key.public.n != context.key.n:
            raise PrivkfError(
                "the query's public file does not belong to its secret file; remove the public "
                "one, run privkf keygen again and hand out the new one"
            )
        self._private_key = private_key
        self._model, self._status = context.deployment.model, context.status

    def estimate(self, output: Output, layout: Layout) -> GlobalEstimate | None:
        rows = self._private_key.decrypt_rows(output.blocks, layout, layout.rows)
        if rows is None:
            self._refuse("outside_packed_range")
            return None
        state = np.array(rows)
        may_run_away = self._model.is_unstable and not output.wants_refresh
        bounded = state.ravel()[list(self._model.position)] if may_run_away else state
        last_measured = max(output.measured, *output.rows_measured)
        covariances = [each for each in (output.covariance, output.lasting) if each is not None]
        is_consistent = all(map(is_covariance, covariances)) and last_measured <= output.stamp
        if np.abs(bounded).max() >= MAX_VALUE or not is_consistent:
            self._refuse("impossible")
            return None
        return GlobalEstimate(output.stamp, state, output.covariance)

    def differences(self, checks: Checks, layout: Layout) -> list[list[float]] | None:
        """Give a row for each direction of each comparison."""
        count = sum(len(each.directions) for each in checks.comparisons)
        rows = self._private_key.decrypt_rows(checks.blocks, layout, count)
        if rows is None:
            self._refuse("outside_packed_range")
        return rows

    def _refuse(self, cause: str) -> None:
        self._status.drop(cause)
        self._status.doubt(IMPOSSIBLE)
        self._status.warn(IMPOSSIBLE)
