"""Play the query from its own key and messages. None of the package's privacy arithmetic is used.

The query is given more than it has: the true path, every sensor's noise, and its colluders'
readings.
"""

import itertools

import numpy as np
import pytest

from privkf_ros.crypto import noise, term
from privkf_ros.protocol.proofs.at_source import Tagger
from support.rig import SECOND, START, Rig


def slots(rig, block):
    """With stock phe, by docs/formats.md. Gives six values, lane by lane."""
    layout, veil = rig.decrypted.get(int(block), (None, 0))
    n = rig.key.public.n
    packed = (rig.key.phe_key.raw_decrypt(int(block)) - veil + n // 2) % n - n // 2
    if rig.query.status.counts["proved"] == 0:
        return [value / 2**88 for value in signed_fields(packed, 144, 6)]
    lanes = signed_fields(packed, layout.lane_bits, layout.lanes)
    rows = 6 // layout.lanes
    return [
        value / 2**68 for lane in lanes for value in signed_fields(lane, layout.slot_bits, rows)
    ]


def signed_fields(packed, bits, count):
    fields = []
    for _ in range(count):
        fields.append((packed + 2 ** (bits - 1)) % 2**bits - 2 ** (bits - 1))
        packed = (packed - fields[-1]) >> bits
    return fields


def without_masks(patch):
    patch.setattr(term, "_around_zero", lambda bits: 0)


def received(rig, kind):
    return [m for _, to, m in rig.opened if to == "query" and type(m).__name__ == kind]


def miss(features, target):
    """Fit a linear guess on one half of the cases, and give its error on the other."""
    features, target = np.array(features), np.array(target)
    weights = np.linalg.lstsq(features[::2], target[::2], rcond=None)[0]
    return np.sqrt(np.square(features[1::2] @ weights - target[1::2]).mean())


class Responses:
    """How each reading's noise, and each draw of protecting noise, goes into what the query sees.

    The roles are linear, so flying again with one of them changed shows it. The three axes share
    their gains, so one flight tries three. The mask is left off, which only helps the query.
    """

    def __init__(self, document, samples):
        self._document, self._samples = document, samples
        base, self.is_check, drawers = self._fly({})
        draws = len(drawers)
        causes, columns = [*range(len(samples)), *(("draw", n) for n in range(draws))], []
        for start in range(0, len(causes), 3):
            tried = causes[start : start + 3]
            columns += list(
                (self._fly(dict(zip(tried, np.eye(3), strict=False)))[0] - base).T[: len(tried)]
            )
        self._matrix = np.array(columns).T
        self.owners = np.array([name for _, name, _, _ in samples] + drawers)
        self._is_reading = np.arange(len(self.owners)) < len(samples)

    def uncertainties(self, colluders=(), *, with_checks=True):
        """Give each honest reading's owner, and the best guess's miss as a share of its std."""
        unknown = ~np.isin(self.owners, list(colluders))
        seen = self._matrix[with_checks | ~self.is_check][:, unknown]
        _, sizes, directions = np.linalg.svd(seen, full_matrices=False)
        known = np.square(directions[sizes > 1e-7]).sum(axis=0)
        is_reading = self._is_reading[unknown]
        return self.owners[unknown][is_reading], np.sqrt((1 - known).clip(0))[is_reading]

    def least_uncertainty(self, colluding):
        coalitions = itertools.combinations(self._document["sensors"], colluding)
        return min(self.uncertainties(colluders)[1].min(initial=1) for colluders in coalitions)

    def _fly(self, bumps):
        drawers, drawing, voucher = [], [""], Tagger.voucher

        def gaussian(std, _):
            drawers.append(drawing[-1])
            return std * bumps.get(("draw", len(drawers) - 1), np.zeros(3))

        def voucher_of_its_source(tagger, *arguments):
            """A colluder knows its own draws. A group stands for its one member."""
            source = tagger._peers._name
            drawing.append(rig.deployment.groups.get(source, [source])[0])
            try:
                return voucher(tagger, *arguments)
            finally:
                drawing.pop()

        with pytest.MonkeyPatch.context() as patch:
            without_masks(patch)
            patch.setattr(noise, "gaussian", gaussian)
            patch.setattr(Tagger, "voucher", voucher_of_its_source)
            rig = Rig(self._document)
            for index, (arrival, name, stamp, y) in enumerate(self._samples):
                bump = self._document["sensors"][name]["std"] * bumps.get(index, 0)
                rig.sample(name, arrival, y + bump, stamp=START + round(stamp * SECOND))
            rig.flush()
        rows = [
            (kind == "Checks", row)
            for kind in ("Output", "Checks")
            for message in received(rig, kind)
            for block in message.blocks
            for row in np.reshape(slots(rig, block), (3, 2)).T
        ]
        return np.array([row for _, row in rows]), np.array([kind for kind, _ in rows]), drawers
