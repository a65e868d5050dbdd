"""The choices that shape a generated filter, and those that cannot go together."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from attitude_estimation.errors import InputError

KINDS = {
    "ukf": "sigma-point Kalman filter",
    "ekf": "extended Kalman filter",
    "ud": "extended Kalman filter on the factors of P = U diag(D) U'",
}
# What an update may return besides the state and its uncertainty -> its name in the code.
OUTPUTS = {
    "innovation": "y",
    "innovation-covariance": "S",
    "gain": "K",
    "correction": "dx",
    "nis": "nis",
    "covariance": "P_new",
}


@dataclass(frozen=True)
class Options:
    kind: str = "ekf"
    language: str = "python"
    precision: str = "double"
    process_noise: str | None = None  # additive or augmented; None follows the model
    measurement_noise: str | None = None
    unscented: tuple[float, float, float] | None = None  # alpha, beta, kappa
    diagonal_r: bool = False
    joseph: bool = False
    external_propagation: bool = False
    intermittent: bool = False
    outputs: tuple[str, ...] = ()
    arguments: tuple[str, ...] = ()  # Q, R or parameters that the caller passes in
    parameters: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        kind = f"--kind {self.kind}"
        no_points = "only a ukf has sigma points"
        conflicts = [
            (
                self.process_noise == "augmented" and self.kind != "ukf",
                f"--process-noise augmented contradicts {kind}: {no_points}",
            ),
            (
                self.measurement_noise == "augmented" and self.kind != "ukf",
                f"--measurement-noise augmented contradicts {kind}: {no_points}",
            ),
            (
                self.unscented is not None and self.kind != "ukf",
                f"--unscented contradicts {kind}: {no_points}",
            ),
            (
                self.joseph and self.kind != "ekf",
                f"--joseph contradicts {kind}: Joseph's form needs both H and the whole of P",
            ),
            (
                self.diagonal_r and self.measurement_noise == "augmented",
                "--diagonal-r contradicts --measurement-noise augmented: scalar updates need "
                "noise that adds to the innovation",
            ),
            (
                self.precision == "float" and self.language != "c",
                "--precision float contradicts --language python, which computes in double",
            ),
        ]
        for found, message in conflicts:
            if found:
                raise InputError(f"{message}.")
        alpha, beta, kappa = self.sigma_points
        if not (0 < alpha <= 10 and 0 <= beta <= 10 and math.isfinite(kappa)):
            raise InputError("--unscented needs 0 < ALPHA <= 10, 0 <= BETA <= 10, a finite KAPPA.")

    @property
    def sigma_points(self) -> tuple[float, float, float]:
        """Alpha, beta and kappa. With the default no weight is negative."""
        return self.unscented or (1.0, 2.0, 0.0)

    @property
    def needs_jacobians(self) -> bool:
        additive = "additive" in (self.process_noise, self.measurement_noise)
        return self.kind != "ukf" or additive or self.diagonal_r
