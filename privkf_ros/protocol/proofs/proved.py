"""An output or a round of checks with its proof.

Making one tests all that is public, and raises ProofError. Only the tags are left for `decrypt`.
Whether they fit may depend on a value, so that must not show in what the query sends.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from privkf_ros.crypto.encryptor import Encryptor
from privkf_ros.crypto.fixed_point import MAX_VALUE, decode_rows
from privkf_ros.crypto.narrow_sum import rounded
from privkf_ros.crypto.paillier import Ciphertext
from privkf_ros.crypto.weighted_sum import WeightedSum
from privkf_ros.errors import RejectedError
from privkf_ros.estimation.models import Matrix
from privkf_ros.protocol.checks.blinding import blinded_variances
from privkf_ros.protocol.estimates.decryptor import Decryptor
from privkf_ros.protocol.links.messages import Checks, Output, Refresh
from privkf_ros.protocol.proofs import leeway
from privkf_ros.protocol.proofs.axes import compared_axes, state_axes, within_axes
from privkf_ros.protocol.proofs.failure import insist
from privkf_ros.protocol.proofs.incoming import IncomingChecks, IncomingOutput
from privkf_ros.protocol.proofs.journal import Claim
from privkf_ros.protocol.proofs.names import refresh_name
from privkf_ros.protocol.proofs.own_values import OwnValues
from privkf_ros.protocol.proofs.run import LastState, Run
from privkf_ros.protocol.proofs.weights import WRONG_WEIGHTS, as_claimed, rest_of, skew_of

IMPRECISE = "imprecise"
FALSE_VALUE = "a value that is not the sum of authentic readings"
# The query uses its own covariances. The aggregator's only show whether it is honest, and rounding
# explains no more than this share of a variance.
_COVARIANCE_ROUNDING, _CHECK_ROUNDING = 0.01, 1e-6
_FRESH = 1.0  # seconds


class _TaggedSum:
    """The ciphertexts of a sum, and what it takes to prove their content."""

    def __init__(
        self,
        own: WeightedSum,
        claim: Claim,
        blocks: Sequence[Ciphertext],
        run: Run,
        row_axes: Sequence[int],
    ) -> None:
        axes = row_axes if run.keeps_axes_apart else None
        self.own, self.total = own, as_claimed(own, claim, axes)
        self.differences = self.total.matrix - own.matrix
        # What is more than the same rounding, and so the aggregator's own choice.
        self.departures = self.total.matrix - rounded(within_axes(own, axes))
        insist(len(blocks) == len(self.total.blocks), FALSE_VALUE)
        self._tags, self._blocks, self._key = claim.tags, blocks, run.keys.mac_key

    def decrypt(self, decryptor: Decryptor) -> Matrix | None:
        """Give the values if sum(w t) = a . x + sum(w pad), for each row x."""
        total = self.total
        packed_rows = total.blocks[-1].stop
        packed = decryptor.rows(self._blocks, total.slots, packed_rows, total.plain_blocks())
        rows = packed and total.rows_from(packed)
        tried = rows or [[0] * total.layout.lanes] * len(self._tags)  # so that it takes as long
        fits = list(map(self._key.fits, tried, total.tags(), self._tags))
        return decode_rows(rows, total.coefficient_bits) if rows and all(fits) else None


class ProvedOutput(IncomingOutput):
    """Its `output` has the query's own covariance and stamps."""

    is_proved = True

    def __init__(
        self, output: Output, run: Run, decryptor: Decryptor, on_false: Callable[[], None]
    ) -> None:
        expected, base = run.outputs.pop(output.number)
        result = expected.result
        insist(output.stamp == result.stamp, "a stamp that is not the filter's")
        insist(_is_alike(output.covariance, result.covariance), "a false covariance")
        own = replace(
            output,
            measured=int(result.measured),
            wants_refresh=output.wants_refresh and expected.total is not None,
            covariance=result.covariance,
            rows_measured=result.rows_measured,
            lasting=result.lasting,
            is_held=output.is_held or result.is_held,
        )
        super().__init__(own, run.packing.layout, decryptor)
        self._run, self._fusions, self._on_false = run, expected.fusions, on_false
        self.fused_sources = expected.fused_sources
        self._sum: _TaggedSum | None = None
        self._leeway: leeway.Leeway = None
        if expected.total and expected.claim:
            axes = state_axes(self._layout.rows)
            self._sum = _TaggedSum(expected.total, expected.claim, output.blocks, run, axes)
            self._skew = skew_of(self._sum.differences, self._sum.total)
            self._bound_shift(self._sum, base)
        elif run.last is None or run.last.fusions != expected.fusions:
            raise RejectedError("lost")  # the output that it would be predicted from

    def decrypt(self) -> Matrix | None:
        if self._sum is None:
            state = self._predict()
        elif (state := self._sum.decrypt(self._decryptor)) is None:
            self._on_false()
        else:
            state = self._skew.undo(state)
        self.may_publish = leeway.is_tolerable(self._leeway, self.output.covariance)
        self._run.last = LastState(self._fusions, self.output.stamp, state, self._leeway)
        return state

    def refresh(self, state: Matrix, encryptor: Encryptor, *, is_stand_in: bool) -> Refresh:
        """After a stand-in, nothing is published until the filter has forgotten it."""
        run, number = self._run, self.output.number
        shift = leeway.anything(self._layout.rows) if is_stand_in else self._leeway
        own = OwnValues.of(state, refresh_name(number), run.keys.mac_key, self._layout, shift)
        run.note_refresh(number, own)
        return Refresh(number, (), run.number)

    def _bound_shift(self, tagged: _TaggedSum, base: OwnValues) -> None:
        # Undoing the skew gives the base its true weights again, whatever was claimed for it.
        self._leeway = self._skew.undone(base.leeway_in(tagged.own))
        if tagged.departures.any():
            covariance, stamp = self.output.covariance, self.output.stamp
            departures = tagged.departures
            # Rounding decides the weights of old readings, so their age alone accuses nobody.
            if_fresh = self._skew.bound(rest_of(departures, tagged.total, stamp, _FRESH))
            insist(leeway.is_rounding(if_fresh, covariance), WRONG_WEIGHTS)
            bound = self._skew.bound(rest_of(departures, tagged.total, stamp))
            if not leeway.is_rounding(bound, covariance):
                raise RejectedError(IMPRECISE)
            self._leeway = leeway.combined(self._leeway, leeway.box(bound), covariance)

    def _predict(self) -> Matrix | None:
        """Nothing was fused, so no source has supplied a mask, and no ciphertext was sent."""
        last = self._run.last
        if last is None or last.state is None:
            return None
        move = self._run.packing.model.transition(self.output.stamp - last.stamp).matrix
        self._leeway = leeway.carried(last.leeway, move)
        return move @ last.state


class ProvedChecks(IncomingChecks):
    """Its `checks` have the query's own directions and variances."""

    def __init__(
        self,
        checks: Checks,
        sources: Sequence[str],
        run: Run,
        decryptor: Decryptor,
        on_false: Callable[[], None],
    ) -> None:
        expected = run.rounds.pop(checks.number)
        insist(len(checks.comparisons) == len(expected.differences), "a check without a proof")
        comparisons = []
        for claimed, own in zip(checks.comparisons, expected.differences, strict=True):
            variances = blinded_variances(own)
            insist(claimed.sources == tuple(map(sources.index, own.sources)), "a false check")
            is_true = len(claimed.variances) == len(variances) and np.allclose(
                claimed.variances, variances, rtol=_CHECK_ROUNDING, atol=0
            )
            insist(is_true, "a check with a false variance")
            comparisons.append(
                replace(
                    claimed,
                    directions=own.directions,
                    variances=variances.tolist(),
                    spreads=own.spreads.tolist(),
                )
            )
        super().__init__(replace(checks, comparisons=comparisons), run.packing.layout, decryptor)
        self._on_false = on_false
        axes = compared_axes(expected.differences)
        self._sum = _TaggedSum(expected.total, expected.claim, checks.blocks, run, axes)
        # There is no estimate to correct it by, so the bound is for the largest coordinates.
        summands = [term.summands for term in self._sum.total.terms]
        bound = (np.abs(self._sum.departures) @ summands).max() * MAX_VALUE
        insist(bound < MAX_VALUE * _CHECK_ROUNDING, WRONG_WEIGHTS)
        if bound > leeway.TOLERANCE:
            raise RejectedError(IMPRECISE)
        if expected.is_overlapping:
            raise RejectedError("overlapping")

    def decrypt(self) -> Matrix | None:
        rows = self._sum.decrypt(self._decryptor)
        if rows is None:
            self._on_false()
        return rows


def _is_alike(claimed: Matrix, own: Matrix) -> bool:
    if claimed.shape != own.shape:
        return False
    stds = np.sqrt(own.diagonal())
    allowed = _COVARIANCE_ROUNDING * np.outer(stds, stds) + leeway.TOLERANCE**4
    return bool((np.abs(claimed - own) <= allowed).all())
