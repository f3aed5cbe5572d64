"""The `model` section of a deployment file."""

import numpy as np

from privkf_ros.deployment.document import Section, is_number
from privkf_ros.deployment.settings import CUSTOM, MODEL_ORDERS, ModelSettings
from privkf_ros.estimation.models import MAX_STATE_SIZE, matrix_root

_CUSTOM_KEYS = ("F", "Q", "position", "velocity")
_DEFAULT_PROCESS_NOISE, _MAX_PROCESS_NOISE = 4.0, 1e12
# How far Q may be from a covariance. Loose enough for a singular one that has only four digits.
_RELATIVE_TOLERANCE, _ABSOLUTE_TOLERANCE = 1e-3, 1e-15


def parse_model(top: Section, *, for_query: bool) -> ModelSettings:
    """Read `model`."""
    section = top.section("model", ("type", "process_noise", *_CUSTOM_KEYS))
    kind = section.choice("type", [*MODEL_ORDERS, CUSTOM], "constant_velocity")
    if kind == CUSTOM:
        return _custom_model(section, for_query)
    for key in _CUSTOM_KEYS:
        if key in section:
            section.fail(key, f"belongs to `type: {CUSTOM}`; {kind} takes only process_noise")
    noise = section.values.get("process_noise", _DEFAULT_PROCESS_NOISE)
    densities: tuple[float, ...]
    if is_number(noise, 0, _MAX_PROCESS_NOISE):
        densities = (float(noise),) * 3
    else:
        expected = "a number from 0 to 1e12, or [x, y, z]"
        densities = section.numbers("process_noise", 0, _MAX_PROCESS_NOISE, [3], expected)
    order = MODEL_ORDERS[kind]
    velocity = (3, 4, 5) if order > 1 else ()
    given = "process_noise" in section
    return ModelSettings(kind, 3 * order, (0, 1, 2), velocity, densities, noise_is_given=given)


def _custom_model(section: Section, for_query: bool) -> ModelSettings:
    if "process_noise" in section:
        section.fail("process_noise", f"belongs to the built-in models; {CUSTOM} takes Q")
    process = section.matrix("F", MAX_STATE_SIZE)
    size = len(process)
    given = "Q" in section or not for_query
    noise = section.matrix("Q", MAX_STATE_SIZE) if given else ((0.0,) * size,) * size
    if len(process[0]) != size:
        section.fail("F", f"expected a square matrix, got {size} x {len(process[0])}")
    if np.shape(noise) != (size, size):
        section.fail("Q", f"expected {size} x {size} like F, got {len(noise)} x {len(noise[0])}")
    root = matrix_root(np.array(noise))
    scales = np.sqrt(np.abs(np.outer(np.diag(noise), np.diag(noise))))
    tolerance = _RELATIVE_TOLERANCE * scales + _ABSOLUTE_TOLERANCE
    if (np.abs(root @ root.T - noise) > tolerance).any():
        section.fail("Q", "expected a covariance: symmetric and positive semi-definite")
    position = _states(section, "position", size) or tuple(range(min(size, 3)))
    velocity = _states(section, "velocity", size)
    if velocity and (len(velocity) != len(position) or set(velocity) & set(position)):
        section.refuse("velocity", f"{len(position)} states other than those of the position")
    return ModelSettings(CUSTOM, size, position, velocity, (), process, noise, given)


def _states(section: Section, key: str, size: int) -> tuple[int, ...]:
    if key not in section:
        return ()
    expected = f"a list of up to three different state numbers from 0 to {size - 1}"
    states = section.numbers(key, 0, size - 1, [1, 2, 3], expected)
    if len(set(states)) < len(states) or not all(state.is_integer() for state in states):
        section.refuse(key, expected)
    return tuple(map(int, states))
