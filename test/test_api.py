import re

import numpy as np
import pytest

from privkf_ros import api
from support.paths import ROOT
from support.rig import PERIOD, START, Rig, assert_matches, measured, sensors


def test_the_public_names_are_these():
    names = "Deployment Estimate OfflineEstimator PrivkfError load_deployment parse_deployment"
    assert api.__all__ == names.split()


def test_the_offline_estimator_is_a_kalman_filter():
    document, steps = {"sensors": sensors(2)}, measured("ab", 20)
    estimator = api.OfflineEstimator(api.parse_deployment(document), initial_state=[0] * 6)
    estimates = []
    for k, readings in enumerate(steps):
        for name, position in readings.items():
            estimates += estimator.measure(name, START + k * PERIOD, position)
    assert_matches(estimates + estimator.flush(), Rig(document).expected(steps, np.zeros(6)))

    assert estimator.measure("a", START + 30 * PERIOD, [np.nan, 0, 0]) == []
    assert estimator.dropped["a"] == {"not_finite": 1}
    with pytest.raises(api.PrivkfError, match="no sensor 'z'"):
        estimator.measure("z", START, [0, 0, 0])
    with pytest.raises(api.PrivkfError, match="whole nanoseconds"):
        estimator.measure("a", 1.5, [0, 0, 0])


def test_the_documented_example_runs(capsys):
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/api.md").read_text(), re.DOTALL)
    exec(example, {})  # noqa: S102
    assert capsys.readouterr().out.strip() == "x = 1.98 m, vx = 1.00 m/s"
