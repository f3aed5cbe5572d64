"""A truth in another frame than the estimate would be scored as error."""

import math

import numpy as np

from privkf_ros.replay import scoring
from privkf_ros.replay.feed import Feed
from privkf_ros.replay.rigid_fit import best_turn
from privkf_ros.replay.scenario import Scenario

_LEAST_ROWS = 10
# It is in another frame if a rigid fit leaves less than this share of an error that is more than so
# many of the estimate's standard deviations.
_LEFT_BY_A_FIT, _SIGMAS = 0.5, 3.0


def align_truth(scenario: Scenario, feed: Feed) -> tuple[bool, list[str]]:
    """Fit it to the estimate, if it needs that. Tell whether it was moved, and give a warning."""
    truth, scorer = scenario.truth, feed.scorer
    rows = scorer.rows
    rows = rows[np.isfinite(rows[:, scoring.TRUE_POSITION]).all(axis=1)]
    if truth is None or truth.is_sensor or len(rows) < _LEAST_ROWS:
        return False, []
    is_scored = np.isin(range(3), scorer.axes)
    estimated = np.where(is_scored, rows[:, scoring.POSITION], 0)
    true = np.where(is_scored, rows[:, scoring.TRUE_POSITION], 0)
    can_turn, can_tilt = is_scored[:2].all(), bool(is_scored.all())
    turn = best_turn(estimated, true, may_tilt=can_tilt) if can_turn else np.eye(3)
    shift = (estimated - true @ turn.T).mean(axis=0)
    before = scoring.rms(estimated - true) or 0.0
    after = scoring.rms(estimated - true @ turn.T - shift) or 0.0
    stated = np.median(np.linalg.norm(rows[:, scoring.POSITION_STD][:, scorer.axes], axis=1))
    if after >= _LEFT_BY_A_FIT * before or before <= _SIGMAS * stated:
        return False, []
    degrees = math.degrees(math.acos(np.clip((np.trace(turn) - 1) / 2, -1, 1)))
    move = f"a turn of {degrees:.1f} degrees and a shift of {np.linalg.norm(shift):.3g} m"
    if feed.truth_frame == scenario.deployment.frame:
        return False, [
            f"the truth: it is in the frame {feed.truth_frame} by its name or by TF, but {move} "
            f"would cut the RMSE from {before:.3g} to {after:.3g} m; check each `transform`"
        ]
    scorer.move_truth(turn, shift)
    return True, [
        f"the truth: it seems to be in another frame, so it was fitted to the estimate, by {move}. "
        f"The RMSE was {before:.3g} m before, and now leaves out any constant error"
    ]
