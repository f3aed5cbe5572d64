"""The query: the one party that holds the Paillier private key, and reads the estimate."""

from collections.abc import Callable

import numpy as np

from privkf_ros.crypto.channel import Envelope
from privkf_ros.crypto.fixed_point import Layout, encode_value
from privkf_ros.crypto.keyring import Keyring
from privkf_ros.crypto.paillier import Ciphertext
from privkf_ros.crypto.private_key import PrivateKey
from privkf_ros.deployment.settings import AGGREGATOR, Deployment
from privkf_ros.errors import PrivkfError, RejectedError
from privkf_ros.estimation.models import NANOSECONDS, Matrix
from privkf_ros.protocol.estimate import Estimate, InitialState, initial_state
from privkf_ros.protocol.messages import Greeting, Initial, Message, Output, Refresh, require
from privkf_ros.protocol.party import Party
from privkf_ros.protocol.plan import make_layout


class Query(Party):
    """Supplies the encrypted initial state, and hands each estimate to `deliver`."""

    def __init__(
        self,
        deployment: Deployment,
        keys: Keyring,
        private_key: PrivateKey,
        deliver: Callable[[Estimate], None],
        initial: InitialState | None = None,
    ) -> None:
        if private_key.public.n != keys.paillier.n:
            raise PrivkfError(
                "the query's public file does not belong to its secret file; remove the public "
                "one, run privkf keygen again and hand out the new one"
            )
        super().__init__(deployment, keys)
        self._private_key = private_key
        self._deliver = deliver
        self._initial = initial
        self._layout: Layout | None = None
        self._last_stamp: int | None = None

    def _handle(self, peer: str, message: Message, now: float) -> list[Envelope]:
        match message:
            case Greeting(lanes=lanes, wants_initial=wants_initial):
                self._layout = make_layout(self._deployment, self._key, lanes)
                return self._send_initial(self._layout) if wants_initial else []
            case Output() if self._layout:
                return self._read(message, self._layout)
        raise RejectedError("unexpected")

    def _send_initial(self, layout: Layout) -> list[Envelope]:
        initial = self._initial or initial_state(self._deployment.model)
        covariance = np.diag(initial.std[:: layout.lanes] ** 2)
        return self._send(AGGREGATOR, Initial(covariance, self._encrypt(initial.state, layout)))

    def _read(self, output: Output, layout: Layout) -> list[Envelope]:
        require(len(output.blocks) == len(layout.blocks))
        require(output.covariance.shape == (layout.rows, layout.rows))
        if self._was_overtaken(output.stamp):
            raise RejectedError("out_of_order")
        rows = [
            row
            for ciphertext, block in zip(output.blocks, layout.blocks, strict=True)
            for row in self._private_key.decrypt_block(ciphertext, layout, len(block))
        ]
        state = np.array(rows).ravel()
        covariance = np.kron(output.covariance, np.eye(layout.lanes))
        self._last_stamp = output.stamp
        # The vehicle moves on: a filter that starts again must not be told where it once began.
        self._initial = None
        self.counts["estimates"] += 1
        self._deliver(Estimate(output.stamp, state.copy(), covariance, self._deployment.model))
        try:
            return self._send(AGGREGATOR, Refresh(output.number, self._encrypt(state, layout)))
        except RejectedError:  # too large for an input; the aggregator can do without
            return []

    def _was_overtaken(self, stamp: int) -> bool:
        """Tell a delayed output from one after time has started again."""
        if self._last_stamp is None:
            return False
        return 0 <= self._last_stamp - stamp <= self._deployment.max_delay * NANOSECONDS

    def _encrypt(self, state: Matrix, layout: Layout) -> list[Ciphertext]:
        rows = state.reshape(layout.rows, layout.lanes).tolist()
        return [self._encryptor.encrypt(layout.pack([[*map(encode_value, row)]])) for row in rows]
