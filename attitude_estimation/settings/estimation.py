"""How the estimator works."""

import math
from dataclasses import dataclass

from attitude_estimation.settings.schema import setting

FILTERS = ("ekf", "ukf", "mmae", "ud", "usque", "lmm", "gyroless")


@dataclass(frozen=True)
class Ekf:
    covariance_reset: bool = setting(
        True, "Turn the covariance with each correction. Off gives the EKF of the papers."
    )


@dataclass(frozen=True)
class Ukf:
    """For `ukf` and `usque`. The defaults are those of Challa (69)."""

    spread: float = setting(1.0, "Lambda: sigma points lie at sqrt(L + lambda).", minimum=0)
    alpha: float = setting(math.sqrt(3), "Alpha, in the centre's weight.", above=0, maximum=2)
    beta: float = setting(2.0, "Beta, in the centre's weight.", minimum=0)


@dataclass(frozen=True)
class Mmae:
    bank: str = setting(
        "models",
        "Members: 6, 9 and 15 states; hypotheses on the gyro's noise; or the second feeding the "
        "first.",
        choices=("models", "noise", "both"),
    )
    floor: float = setting(1e-6, "Least weight of a member.", above=0, maximum=0.001)
    noise_span: float = setting(
        8.0, "The hypotheses reach this factor above and below the stated noise.", above=1
    )
    noise_levels: tuple[int, ...] = setting(
        (25, 3, 3),
        "Hypotheses on ARW, RRW and scale walk. A noise stated as zero gets one.",
        minimum=1,
        maximum=41,
        lengths=(3,),
    )
    trackers: tuple[int, ...] = setting(
        (0, 0, 0),
        "Star tracker (1 to 3) of the 6-, 9- and 15-state member, of lmm too; 0 for all.",
        minimum=0,
        maximum=3,
        lengths=(3,),
    )


@dataclass(frozen=True)
class Lmm:
    weights: tuple[float, ...] = setting(
        (0.2, 0.4, 0.4),
        "Fixed weights of the 6-, 9- and 15-state members.",
        minimum=0,
        lengths=(3,),
        nonzero=True,
    )


@dataclass(frozen=True)
class Acquisition:
    enabled: bool = setting(True, "Find the first attitude from the data. Off starts at initial.*.")


@dataclass(frozen=True)
class Initial:
    attitude: tuple[float, ...] = setting(
        (0.0, 0.0, 0.0, 1.0), "First attitude, without acquisition.", lengths=(4,), nonzero=True
    )
    attitude_sigma: float = setting(math.pi, "Its uncertainty on each axis.", unit="rad", above=0)
    bias: tuple[float, ...] = setting((0.0,) * 3, "First gyro bias.", unit="rad/s", lengths=(3,))
    rate: tuple[float, ...] = setting(
        (0.0,) * 3, "First body rate of gyroless.", unit="rad/s", lengths=(3,)
    )
    rate_sigma: float = setting(0.05, "Its uncertainty on each axis.", unit="rad/s", above=0)
    parameters: str = setting(
        "", "A parameters.yaml of an earlier run: its blocks start as it left them.", path=True
    )


@dataclass(frozen=True)
class Gate:
    enabled: bool = setting(True, "Reject samples that fail a chi-square test.")
    false_alarms: float = setting(
        1e-5, "Share of good samples that the gate may reject.", above=0, maximum=0.5
    )
    patience: int = setting(
        5, "Rejections in a row, of the best sensor in view, before a fresh start.", minimum=2
    )


@dataclass(frozen=True)
class Timing:
    window: float = setting(
        2.0, "A sample may be this late and still count.", unit="s", minimum=0, maximum=3600
    )
    angular_acceleration: float = setting(
        0.01, "How fast the rate may change while the gyro is silent.", unit="rad/s^2", minimum=0
    )
