"""A group's manager: steps 1 and 2 of Protocol 2, with `fusion: exact`.

It sees its own group's measurements, and the global estimate. Its values have a column for each
lane. `paper_fusion/manager.py` has the same steps as the paper prints them.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from privkf_ros.crypto.fixed_point import MAX_VALUE, Layout, into_range
from privkf_ros.deployment.settings import AGGREGATOR
from privkf_ros.estimation.models import MAX_STATE_SIZE, Model
from privkf_ros.protocol.lanes import Packing
from privkf_ros.protocol.links.messages import EncryptedMeasurement, GlobalEstimate, Report, require
from privkf_ros.protocol.links.party import Context
from privkf_ros.protocol.proofs.at_source import Tagger
from privkf_ros.protocol.steps.at_manager import GroupStep
from privkf_ros.protocol.steps.merging import LaneMeasurement, means_over_time, merge

_MAX_PARTS = 24  # of one report, the newest first; it has to fit an envelope
_IMPOSSIBLE = (
    "the group's estimate was out of range, which no honest filter causes; the aggregator may be "
    "breaking the protocol"
)


class Manager:
    """`steps/at_manager.py` gathers the members' reports, and calls `step` with each step's."""

    is_ready = True

    def __init__(self, context: Context, packing: Packing, tagger: Tagger) -> None:
        self._context, self._layout, self._model = context, packing.layout, packing.model
        self._tagger = tagger

    def step(self, step: GroupStep) -> None:
        context, model, layout = self._context, self._model, self._layout
        revision = context.peers[AGGREGATOR].revision
        measurements = [revision.restated(each, model) for each in step.measurements]

        # Step 1: the group's measurement update.
        updates = measurement_update(measurements, model)
        if sum(len(each.values) for each in updates) > MAX_STATE_SIZE:  # too many to encrypt
            updates = means_over_time(updates, model, context.deployment)

        # Step 2: it is encrypted, and goes to the aggregator.
        updates = [in_range(each, context) for each in updates[:_MAX_PARTS]]
        parts = [
            encrypted(each, context, layout, self._tagger.axes(each.observation, layout))
            for each in updates
        ]
        report = Report(step.next_due, step.on_clock, parts, jumps=step.jumps, is_held=step.is_held)
        values = [value for each in updates for value in np.ravel(each.values).tolist()]
        report.voucher = self._tagger.voucher(report, values, layout)
        context.peers.send(AGGREGATOR, report)

    def take_prior(self, estimate: GlobalEstimate) -> None:
        """It needs none, so a slow round trip does not lower the rate."""


def measurement_update(
    measurements: Sequence[LaneMeasurement], model: Model
) -> list[LaneMeasurement]:
    """Step 1, with the prior left out. The aggregator adds that, once for all groups.

    For each instant, the group's y_i become one y, with an H and an R such that

    H' inv(R) H = sum H_i' inv(R_i) H_i
    H' inv(R) y = sum H_i' inv(R_i) y_i
    """
    by_instant: dict[tuple[int, int], list[LaneMeasurement]] = defaultdict(list)
    for each in measurements:
        without_age = replace(each, age=0) if each.age else each
        by_instant[each.stamp, each.age].append(without_age)
    return [replace(merge(alike, model), age=age) for (_, age), alike in by_instant.items()]


def in_range(update: LaneMeasurement, context: Context) -> LaneMeasurement:
    """Even what is out of range is sent: silence would tell the aggregator that it was."""
    values = np.array(update.values)
    require(values.size)
    if np.abs(values).max() < MAX_VALUE:  # false for NaN too
        return update
    context.status.counts["clipped"] += 1
    context.status.doubt(_IMPOSSIBLE)
    return update.holding(list(into_range(np.nan_to_num(values))), update.observation)


def encrypted(
    update: LaneMeasurement, context: Context, layout: Layout, axes: Sequence[int] = ()
) -> EncryptedMeasurement:
    """Step 2."""
    values = np.ravel(update.values).tolist()
    ciphertexts = context.encryptor.encrypt_vector(values, layout, axes)
    return update.holding(ciphertexts, update.observation)
