"""A rigid transform, as TF holds it."""

import math
from typing import NamedTuple

from privkf_ros import rotations
from privkf_ros.estimation.models import MAX_MAGNITUDE
from privkf_ros.rotations import Quaternion


class Transform(NamedTuple):
    """The pose of a child frame in its parent."""

    translation: tuple[float, ...] = (0.0, 0.0, 0.0)
    rotation: Quaternion = rotations.IDENTITY

    def then(self, inner: "Transform") -> "Transform":
        """Go on from this one's child to the child of `inner`."""
        moved = rotations.to_matrix(self.rotation) @ inner.translation + self.translation
        return Transform(tuple(moved.tolist()), rotations.compose(self.rotation, inner.rotation))

    def inverse(self) -> "Transform":
        back = -rotations.to_matrix(self.rotation).T @ self.translation
        return Transform(tuple(back.tolist()), rotations.inverse(self.rotation))

    def towards(self, end: "Transform", share: float) -> "Transform":
        pairs = zip(self.translation, end.translation, strict=True)
        return Transform(
            tuple(a + share * (b - a) for a, b in pairs),
            rotations.between(self.rotation, end.rotation, share),
        )

    @property
    def is_known(self) -> bool:
        return all(abs(entry) < MAX_MAGNITUDE for entry in self.translation)


# For a frame that TF does link to ours, but not at the time in question.
UNKNOWN = Transform((math.nan,) * 3)
