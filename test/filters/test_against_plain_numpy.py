"""The compiled filters beside the equations as one would first write them."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation
from spacecraft_logs import fly

from attitude_estimation import Estimator, load_settings

DT = 1.0
ENTRIES = (0, 1, 2, 0, 0, 1, 1, 2, 2), (0, 1, 2, 1, 2, 2, 0, 0, 1)


def flight(name, states, **changes):
    changes = {
        "filter": name,
        "gyro.calibrate": states,
        "gyro.rrw": 1e-6,
        "gyro.mounting": [0.1, -0.3, 0.2, 0.9],
        "star_tracker.sigma": [1e-3, 2e-3, 9e-3],
        "star_tracker.mounting": [0.5, 0.1, -0.2, 0.8],
        "acquisition.enabled": False,
        "gate.enabled": False,
        "initial.attitude_sigma": 0.02,
        **changes,
    }
    log = fly(load_settings(None, changes), 40, DT, star=7, mag=2, scale=1e-3)
    start = Rotation.from_rotvec([0.01, -0.02, 0.01]) * Rotation.from_quat(log["true"].values[0])
    return load_settings(None, {**changes, "initial.attitude": start.as_quat()}), log


class Plain:
    """The state is an attitude and a vector of bias, scale and misalignment."""

    def __init__(self, settings):
        self.settings, gyro = settings, settings.gyro
        self.n = {"bias": 6, "scale": 9, "full": 15}[gyro.calibrate]
        self.attitude, self.x = Rotation.from_quat(settings.initial.attitude), np.zeros(self.n - 3)
        sigmas = [settings.initial.attitude_sigma] * 3 + [gyro.bias_sigma] * 3
        self.P = np.diag([*sigmas, *[gyro.scale_sigma] * (self.n - 6)]) ** 2
        self.mounting = Rotation.from_quat(gyro.mounting).as_matrix()

    def moved(self, attitude, x, reading):
        scale = np.zeros((3, 3))
        scale[ENTRIES] = np.pad(x[3:], (0, 12 - len(x)))
        rate = self.mounting @ (np.eye(3) - scale) @ (reading - x[:3])
        return attitude * Rotation.from_rotvec(rate * DT)

    def process_noise(self, coupling):
        """Challa (41), where `coupling` is -dt I."""
        v, u = self.settings.gyro.arw**2, self.settings.gyro.rrw**2
        attitude = (v * DT + u * DT**3 / 12) * np.eye(3) + u * DT / 4 * coupling @ coupling.T
        q = np.block(
            [[attitude, u * DT / 2 * coupling], [u * DT / 2 * coupling.T, u * DT * np.eye(3)]]
        )
        return block_diag(q, np.zeros((self.n - 6, self.n - 6)))

    def run(self, log):
        tracker = Rotation.from_quat(self.settings.star_tracker.mounting)
        axes = tracker.as_matrix()
        star_noise = axes * np.square(self.settings.star_tracker.sigma) @ axes.T
        for k, reading in enumerate(log["gyro"].values):
            if k:
                self.predict(reading)
            if k % 7 == 0:
                fix = Rotation.from_quat(log["star"].values[k // 7]) * tracker.inv()
                self.correct(fix, None, star_noise)
            if k % 2 == 0:
                noise = self.settings.magnetometer.sigma**2 * np.eye(3)
                self.correct(log["mag"].values[k // 2], log["ref"].values[k // 2], noise)


class PlainEkf(Plain):
    def predict(self, reading):
        centre, F = self.moved(self.attitude, self.x, reading), np.eye(self.n)
        for j, nudge in enumerate(1e-5 * np.eye(self.n - 3)):  # Jacobian by finite differences
            plus, minus = (self.moved(self.attitude, self.x + s * nudge, reading) for s in (1, -1))
            F[:3, 3 + j] = (plus * minus.inv()).as_rotvec() / 2e-5
        self.attitude, self.P = centre, F @ self.P @ F.T + self.process_noise(F[:3, 3:6])

    def correct(self, measured, reference, noise):
        H, R = np.eye(3, self.n), self.attitude.as_matrix()
        if reference is None:
            residual = R.T @ (measured * self.attitude.inv()).as_rotvec()
            H[:, :3] = R.T
        else:
            residual = measured - R.T @ reference
            H[:, :3] = R.T @ np.cross(np.eye(3), reference)
        K = self.P @ H.T @ np.linalg.inv(H @ self.P @ H.T + noise)
        correction, self.P = K @ residual, self.P - K @ H @ self.P
        turn = Rotation.from_rotvec(correction[:3])
        self.attitude, self.x = turn * self.attitude, self.x + correction[3:]
        if not self.settings.ekf.covariance_reset:
            carried = block_diag(turn.as_matrix(), np.eye(self.n - 3))
            self.P = carried @ self.P @ carried.T

    def attitude_covariance(self):
        return self.P[:3, :3]


class PlainUkf(Plain):
    """Challa (16) to (69), with every augmented sigma point."""

    def turn(self, error):
        if self.settings.filter == "usque":
            return Rotation.from_mrp(error / 4)
        return Rotation.from_quat([*(error / 2), 1])

    def error(self, turn):
        q = turn.as_quat() * np.sign(turn.as_quat()[3])
        return 4 * turn.as_mrp() if self.settings.filter == "usque" else 2 * q[:3]

    def points(self, noise):
        size, live = self.n + len(noise), np.diag(noise) > 0
        noise_root = np.zeros_like(noise)
        noise_root[np.ix_(live, live)] = np.linalg.cholesky(noise[np.ix_(live, live)])
        root = np.sqrt(size + 1) * block_diag(np.linalg.cholesky(self.P), noise_root).T
        weights = np.array([1, *[0.5] * (2 * size)]) / (size + 1)
        return np.vstack([np.zeros(size), root, -root]), weights

    def predict(self, reading):
        n = self.n
        points, weights = self.points(self.process_noise(-DT * self.mounting))
        attitudes = [
            self.moved(self.attitude * self.turn(p[:3]), self.x + p[3:n], reading)
            * self.turn(p[n : n + 3])
            for p in points
        ]
        mean = weights @ [self.error(attitudes[0].inv() * a) for a in attitudes]
        self.attitude = attitudes[0] * self.turn(mean)
        errors = [self.error(self.attitude.inv() * a) for a in attitudes]
        x = np.hstack([errors, points[:, 3:n] + points[:, n + 3 :]])
        self.P = x.T * weights @ x

    def correct(self, measured, reference, noise):
        points, weights = self.points(noise)
        turns = [self.turn(p[:3]) for p in points]
        x = np.hstack([[self.error(turn) for turn in turns], points[:, 3 : self.n]])
        if reference is None:
            expected, measured = x[:, :3], self.error(self.attitude.inv() * measured)
        else:
            expected = np.array([(self.attitude * turn).inv().apply(reference) for turn in turns])
        expected = expected + points[:, self.n :]
        spread = expected - weights @ expected
        S = spread.T * weights @ spread
        K = x.T * weights @ spread @ np.linalg.inv(S)
        correction, self.P = K @ (measured - weights @ expected), self.P - K @ S @ K.T
        self.attitude, self.x = self.attitude * self.turn(correction[:3]), self.x + correction[3:]

    def attitude_covariance(self):
        return self.attitude.as_matrix() @ self.P[:3, :3] @ self.attitude.as_matrix().T


def assert_same(plain, log):
    plain.run(log)
    ours = Estimator(plain.settings).run(log)
    assert (Rotation.from_quat(ours.quaternion[-1]) * plain.attitude.inv()).magnitude() < 1e-10
    assert ours.bias[-1] == pytest.approx(plain.x[:3], abs=1e-11)
    assert ours.covariance[-1] == pytest.approx(plain.attitude_covariance(), rel=1e-6, abs=0)


@pytest.mark.parametrize("states", ["bias", "scale", "full"])
@pytest.mark.parametrize("name", ["ekf", "ud", "ukf", "usque"])
def test_each_filter_follows_its_equations(name, states):
    settings, log = flight(name, states)
    assert_same((PlainEkf if name in ("ekf", "ud") else PlainUkf)(settings), log)


def test_the_ekf_of_the_papers_keeps_its_covariance_in_body_axes():
    settings, log = flight("ekf", "bias", **{"ekf.covariance_reset": False})
    assert_same(PlainEkf(settings), log)
