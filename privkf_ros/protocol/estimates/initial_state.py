"""The state that the filter starts from: the paper's x_0 and P_0."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from privkf_ros.crypto.fixed_point import MAX_VALUE
from privkf_ros.deployment.settings import CUSTOM, ModelSettings
from privkf_ros.errors import PrivkfError
from privkf_ros.estimation.models import UNKNOWN_STD, Matrix

# For a velocity in m/s or an acceleration in m/s^2 that nobody has given. It is finite so that
# two samples in quick succession do not make a spike.
UNKNOWN_MOTION_STD = 10.0
GIVEN_STD = 1.0
_ROOM_RADII = 2.0


@dataclass(frozen=True, repr=False)
class InitialState:
    """x_0, and the standard deviation of each of its entries."""

    state: Matrix
    std: Matrix


def initial_state(
    model: ModelSettings, state: Sequence[float] = (), std: Sequence[float] = ()
) -> InitialState:
    """Complete what the user gave, which may be nothing. Errors quote none of it.

    `state` is the position or the whole state. `std` is one number for all that is given, or one
    for each derivative of a built-in model, or one for each state of a custom model.
    """
    vehicle = _of_the_vehicle(model, state, std)
    if (room := model.room) is None:
        return vehicle
    if not len(state):  # until enough anchors have reported, the estimate would be anywhere
        vehicle.state[:3], vehicle.std[:3] = room.centre, _ROOM_RADII * room.radius
    extra = model.filter_size - model.size
    extra_std = [UNKNOWN_STD, *[UNKNOWN_MOTION_STD] * (extra - 1)]
    return InitialState(np.pad(vehicle.state, (0, extra)), np.append(vehicle.std, extra_std))


def _of_the_vehicle(
    model: ModelSettings, state: Sequence[float], std: Sequence[float]
) -> InitialState:
    is_custom = model.type == CUSTOM
    full_state = np.zeros(model.size)
    full_std = np.full(model.size, UNKNOWN_STD if is_custom else UNKNOWN_MOTION_STD)
    full_std[list(model.position)] = UNKNOWN_STD
    if not len(state):
        if len(std):
            raise PrivkfError("initial_std is given without initial_state; give both or neither")
        return InitialState(full_state, full_std)

    if len(state) not in (model.size, len(model.position)):
        raise PrivkfError(
            f"initial_state has {len(state)} numbers; expected the position "
            f"({len(model.position)}) or the whole state ({model.size})"
        )
    if not (np.abs(state) < MAX_VALUE).all():
        raise PrivkfError(f"initial_state must be finite, and within {MAX_VALUE:.3g} of zero")
    given = list(range(model.size) if len(state) == model.size else model.position)
    full_state[given] = state

    repeat = 1 if is_custom else 3
    if not all(0 <= entry <= UNKNOWN_STD for entry in std):
        raise PrivkfError(f"initial_std must be from 0 to {UNKNOWN_STD:g}")
    if len(std) <= 1:
        full_std[given] = std[0] if len(std) else GIVEN_STD
    elif len(std) * repeat == model.size:
        full_std[:] = np.repeat(std, repeat)
    else:
        raise PrivkfError(
            f"initial_std has {len(std)} numbers; expected one, or one for each "
            f"{'state' if is_custom else 'derivative'} ({model.size // repeat})"
        )
    return InitialState(full_state, full_std)
