import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from privkf_ros import rotations


@pytest.mark.parametrize("seed", range(5))
def test_agrees_with_scipy(seed):
    angles, vector = np.random.default_rng(seed).uniform(-1.5, 1.5, (2, 3))
    first, second = Rotation.from_euler("xyz", angles), Rotation.from_rotvec(vector)
    ours = rotations.compose(
        rotations.from_rpy(*angles), rotations.inverse(rotations.from_rotation_vector(vector))
    )
    np.testing.assert_allclose(
        rotations.to_matrix(ours), (first * second.inv()).as_matrix(), atol=1e-12
    )


def test_interpolation_takes_the_short_way():
    start, end = rotations.from_rpy(0, 0, 3.1), rotations.from_rpy(0, 0, -3.1)
    halfway = rotations.to_matrix(rotations.between(start, end, 0.5))
    np.testing.assert_allclose(halfway, np.diag([-1, -1, 1]), atol=1e-12)
