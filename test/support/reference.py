"""Expected values, from filterpy and from the paper's equations. Nothing here uses the package."""

import numpy as np
from filterpy.common import Q_continuous_white_noise, kinematic_kf
from filterpy.kalman import KalmanFilter
from numpy.linalg import inv
from scipy.linalg import block_diag

ORDERS = {"random_walk": 1, "constant_velocity": 2, "constant_acceleration": 3}


def kinematic(kind, dt, densities):
    """F and Q, with the state listed by derivative."""
    order = ORDERS[kind]
    densities = np.diag(np.broadcast_to(densities, 3)).astype(float)
    if order == 1:
        return np.eye(3), densities * dt
    F = kinematic_kf(1, order - 1, dt).F
    return np.kron(F, np.eye(3)), np.kron(Q_continuous_white_noise(order, dt, 1.0), densities)


def observe(size, axes="xyz"):
    return np.eye(size)[["xyz".index(axis) for axis in axes]]


def kalman(x0, P0, steps):
    """Each step is F, Q and a list of (H, R, y). Gives x and P after each."""
    results = []
    x, P = np.array(x0, float), np.array(P0, float)
    for F, Q, measurements in steps:
        y = np.concatenate([y for _, _, y in measurements] or [[]])
        textbook = KalmanFilter(dim_x=len(x), dim_z=max(len(y), 1))
        textbook.x, textbook.P = x, P
        textbook.predict(F=F, Q=Q)
        if measurements:
            H = np.vstack([H for H, _, _ in measurements])
            textbook.update(y, R=block_diag(*(R for _, R, _ in measurements)), H=H)
        x, P = textbook.x, textbook.P
        results.append((x.copy(), P.copy()))
    return results


def protocol_2_as_printed(x, P, F, Q, steps):
    """Each step is a list of groups, each a list of (H, R, y). Gives the predictions."""
    results = []
    for groups in steps:
        local = []
        for sensors in groups:
            P_g = inv(inv(P) + sum(H.T @ inv(R) @ H for H, R, _ in sensors))
            x_g = x + sum(P_g @ H.T @ inv(R) @ (y - H @ x) for H, R, y in sensors)
            local.append((x_g, P_g))
        P_a = inv(sum(inv(P_g) for _, P_g in local))
        x_a = P_a @ sum(inv(P_g) @ x_g for x_g, P_g in local)
        x, P = F @ x_a, F @ P_a @ F.T + Q
        results.append((x, P))
    return results
