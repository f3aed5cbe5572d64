"""The query's use of its private key. It refuses what no honest filter gives."""

from collections.abc import Sequence

import numpy as np

from privkf_ros.crypto.fixed_point import MAX_VALUE, Layout
from privkf_ros.crypto.paillier import Ciphertext
from privkf_ros.crypto.private_key import PrivateKey
from privkf_ros.errors import PrivkfError
from privkf_ros.estimation.kalman import is_covariance
from privkf_ros.estimation.models import Matrix
from privkf_ros.protocol.links.messages import GlobalEstimate, Output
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

    def rows(
        self, blocks: Sequence[Ciphertext], layout: Layout, count: int, veils: Sequence[int] = ()
    ) -> list[list[int]] | None:
        """Give the exact integers, or None if the plaintexts are no packed vector."""
        return self._private_key.decrypt_rows(blocks, layout, count, veils)

    def estimate(self, output: Output, state: Matrix) -> GlobalEstimate | None:
        """Give an output's decrypted state with its P, if an honest filter can give those."""
        may_run_away = self._model.is_unstable and not output.wants_refresh
        bounded = state.ravel()[list(self._model.position)] if may_run_away else state
        last_measured = max(output.measured, *output.rows_measured)
        claimed = () if output.has_proof else (output.covariance, output.lasting)  # else our own
        covariances = [each for each in claimed if each is not None]
        is_consistent = all(map(is_covariance, covariances)) and last_measured <= output.stamp
        if not (np.abs(bounded).max() < MAX_VALUE and is_consistent):
            self.refuse("impossible")
            return None
        return GlobalEstimate(output.stamp, state, output.covariance)

    def refuse(self, cause: str) -> None:
        self._status.drop(cause)
        self._status.doubt(IMPOSSIBLE)
        self._status.warn(IMPOSSIBLE)
