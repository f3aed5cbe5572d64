"""An output or a round of checks, as the query is to read it. These two take it on trust."""

from collections.abc import Collection, Sequence

from privkf_ros.crypto.encryptor import Encryptor
from privkf_ros.crypto.fixed_point import Layout, decode_rows
from privkf_ros.crypto.paillier import Ciphertext
from privkf_ros.estimation.models import Matrix
from privkf_ros.protocol.estimates.decryptor import Decryptor
from privkf_ros.protocol.links.messages import Checks, Output, Refresh


class IncomingOutput:
    """`decrypt` gives None for one that is refused, which must not show in what is sent."""

    is_proved = False
    may_publish = True
    fused_sources: Collection[str] = ()  # since the last output, as far as a proof says

    def __init__(self, output: Output, layout: Layout, decryptor: Decryptor) -> None:
        self.output, self._layout, self._decryptor = output, layout, decryptor

    def decrypt(self) -> Matrix | None:
        return _trusted_rows(self._decryptor, self.output.blocks, self._layout, self._layout.rows)

    def refresh(self, state: Matrix, encryptor: Encryptor, *, is_stand_in: bool) -> Refresh:
        """Give the answer that puts `state` in this output's place."""
        rows = encryptor.encrypt_vector(state.ravel().tolist(), self._layout)
        return Refresh(self.output.number, rows)


class IncomingChecks:
    """`decrypt` gives a row for each direction of each comparison, or None."""

    def __init__(self, checks: Checks, layout: Layout, decryptor: Decryptor) -> None:
        self.checks, self._layout, self._decryptor = checks, layout, decryptor

    def decrypt(self) -> Matrix | None:
        count = sum(len(each.directions) for each in self.checks.comparisons)
        return _trusted_rows(self._decryptor, self.checks.blocks, self._layout, count)


def _trusted_rows(
    decryptor: Decryptor, blocks: Sequence[Ciphertext], layout: Layout, count: int
) -> Matrix | None:
    rows = decryptor.rows(blocks, layout, count)
    if rows is None:
        decryptor.refuse("outside_packed_range")
        return None
    return decode_rows(rows)
