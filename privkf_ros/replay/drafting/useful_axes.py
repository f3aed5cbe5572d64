"""Fit a track of positions on those of its axes that follow the vehicle."""

from privkf_ros.replay.drafting.paths import Path
from privkf_ros.replay.drafting.pose_fit import HORIZONTAL, PoseFit, fit_pose


def fit_useful_axes(
    reference: Path, other: Path, guess: float, *, shares_frame: bool
) -> PoseFit | None:
    """Try all axes, then x and y, then each by itself. Else give a fit that does not follow."""

    def fit(axes: list[int]) -> PoseFit | None:
        return fit_pose(reference, other, guess, axes, shares_frame=shares_frame)

    whole = fit(HORIZONTAL if reference.is_planar or other.is_planar else [*HORIZONTAL, 2])
    if whole and whole.ignores_height:
        whole = fit(HORIZONTAL)
    expected = [axis for axis in HORIZONTAL if axis in reference.moving_axes]
    lacks_an_axis = any(axis not in other.moving_axes for axis in expected)
    if whole is None or shares_frame or (whole.follows and not lacks_an_axis):
        return whole
    alone = (fit([axis]) for axis in other.moving_axes)
    useful = [each.axes[0] for each in alone if each and each.follows]
    return fit(useful) if useful else whole
