"""A measurement as its source gives it, live or recorded, before any conversion or check."""

from collections.abc import Sequence
from dataclasses import dataclass

from privkf_ros.estimation.models import Matrix
from privkf_ros.sensing.frames.transform import Transform


@dataclass(frozen=True, repr=False)
class Sample:
    """Times are nanoseconds; None stands for what the source does not give."""

    stamp: int | None
    received: int | None
    values: Sequence[float]  # a position or a velocity along x, y and z; or one range
    # x, y, z, w. A velocity that comes with one is along the body's axes.
    quaternion: Sequence[float] | None = None
    covariance: Matrix | None = None  # 3 x 3, or 6 x 6 with the attitude's
    scale: float | None = None  # metres for each unit, where the source states it
    frame: str | None = None
    placement: Transform | None = None  # of `frame` in the deployment's, where TF links them
    is_geodetic: bool = False  # then `values` are latitude, longitude and height
    is_z_down: bool = False
    turn_rate: Sequence[float] | None = None  # beside a velocity along the body's axes
