"""What the query still holds against checks that come without a proof."""

import functools
import math

import numpy as np

from privkf_ros.deployment.settings import Deployment
from privkf_ros.errors import RejectedError
from privkf_ros.estimation.models import Matrix
from privkf_ros.protocol.checks.pairing import ROUND
from privkf_ros.protocol.checks.shared_rows import shared_rows
from privkf_ros.protocol.links.messages import Checks, require
from privkf_ros.protocol.proofs.failure import insist
from privkf_ros.protocol.proofs.rounds import NO_HONEST_CHECK
from privkf_ros.stamps import NANOSECONDS

_ROUNDS_PER_SECOND = NANOSECONDS / ROUND
_MAX_BURST = 16  # rounds, as after a stall


class CheckLimits:
    """Each round may tell a cheat something, so they come no faster than honest ones do."""

    def __init__(self, deployment: Deployment) -> None:
        self._deployment, self._sources = deployment, sorted(deployment.sources)
        self._rounds_left, self._last_at = float(_MAX_BURST), -math.inf
        self._can_compare = functools.lru_cache(maxsize=1024)(self._share_a_row)

    def admit(self, checks: Checks, now: float) -> None:
        """Raises ProofError for a pair that no honest aggregator compares."""
        require(len(checks.standings) == len(self._sources))
        insist(
            all(self._can_compare(*each.sources) for each in checks.comparisons), NO_HONEST_CHECK
        )
        earned = (now - self._last_at) * _ROUNDS_PER_SECOND
        self._rounds_left, self._last_at = min(self._rounds_left + earned, _MAX_BURST), now
        if self._rounds_left < 1:
            raise RejectedError("too_many_checks")
        self._rounds_left -= 1

    def _share_a_row(self, first: int, second: int) -> bool:
        return bool(len(shared_rows(self._may_observe(first), self._may_observe(second))))

    def _may_observe(self, place: int) -> Matrix:
        rows: list[tuple[float, ...]] = []
        for sensor in self._deployment.members(self._sources[place]):
            may_lack_h = sensor.std is None and not sensor.std_from_message
            if may_lack_h and not sensor.input.anchor:  # in the query's copy of the deployment
                return np.eye(self._deployment.model.filter_size)
            rows += sensor.observation
        return np.array(rows, np.float64)
