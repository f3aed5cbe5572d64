import itertools

import numpy as np
import pytest

from privkf_ros.privacy.exposure import exposures, spanning_rows


def brute_force(views, party, row, random):
    """The definition: is the component in the row space of the honest parties' gain matrix?"""
    others = [name for name in views if name != party]
    for count in range(len(others) + 1):
        for honest in itertools.combinations(others, len(others) - count):
            H = np.vstack([views[name] for name in (party, *honest)])
            weights = np.diag(random.uniform(0.5, 2, len(H)))
            gain = np.linalg.inv(np.eye(H.shape[1]) + H.T @ weights @ H) @ H.T @ weights
            with_row = np.vstack([gain, np.eye(len(H))[row]])
            if np.linalg.matrix_rank(with_row, 1e-9) == np.linalg.matrix_rank(gain, 1e-9):
                return count
    raise AssertionError("a lone party is always exposed")


@pytest.mark.parametrize("seed", range(40))
def test_agrees_with_the_row_space_of_the_gain(seed):
    random, views = np.random.default_rng(seed), {}
    for party in "abcdef"[: random.integers(1, 7)]:
        rows = np.eye(3)[random.permutation(3)[: random.integers(1, 3)]]
        views[party] = spanning_rows(rows + random.integers(0, 2, rows.shape) * (seed % 2))
    for party, found in exposures(views).items():
        expected = [brute_force(views, party, row, random) for row in range(len(views[party]))]
        assert list(found.rows) == expected
        assert found.anything <= min(expected)
        assert found.exact


def test_a_combination_can_be_exposed_while_no_axis_is():
    found = exposures({"a": np.eye(2), "b": np.array([[1.0, 1.0]])})["a"]
    assert (found.rows, found.anything) == ((1, 1), 0)


def test_a_thousand_different_matrices_give_a_safe_bound():
    random = np.random.default_rng(0)
    views = {f"s{n}": random.normal(size=(1, 4)) * [1, 1, 1, 0] for n in range(1000)}
    assert all(300 < each.anything <= 997 for each in exposures(views).values())
    found = exposures(views | {"lone": np.ones((1, 4))})
    assert [party for party, each in found.items() if each.anything == 0] == ["lone"]
