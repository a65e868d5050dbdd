"""How the magnetometer is calibrated, and what a calibration file holds."""

from dataclasses import dataclass

from attitude_estimation.settings.schema import section, setting

METHODS = ("online", "twostep", "centered", "centered_sequential", "ekf", "ukf", "ukf12")
LEVELS = ("nothing", "bias", "scale", "full")


@dataclass(frozen=True)
class Saved:
    """An earlier result, as in calibration.yaml. The online calibrator resumes from it."""

    format: int = setting(1, "Version of these entries.", minimum=1, maximum=1)
    level: str = setting("nothing", "What the result determines.", choices=LEVELS)
    bias: tuple[float, ...] = setting((0.0,) * 3, "b.", unit="T", lengths=(3,))
    matrix: tuple[float, ...] = setting((0.0,) * 6, "D11, D22, D33, D12, D13, D23.", lengths=(6,))
    covariance: tuple[float, ...] = setting(
        (), "Of b and D, by rows; empty if they are exact.", lengths=(0, 81)
    )
    misfit: float = setting(0.0, "RMS residual that the result left.", unit="T", minimum=0)


@dataclass(frozen=True)
class Calibrator:
    method: str = setting("online", "The method in use.", choices=METHODS)
    forgetting_time: float = setting(
        0.0, "Follow a drift with a memory this long; 0 never forgets.", unit="s", minimum=0
    )
    detect_steps: bool = setting(True, "Learn the bias afresh when it jumps.")
    provisional: bool = setting(
        True, "While D is not determined, apply its posterior mean instead of zero."
    )
    bias_sigma: float = setting(
        1e-5, "How large b may be while it is unknown. It sets no limit.", unit="T", above=0
    )
    scale_sigma: float = setting(0.1, "The same for each element of D.", above=0, maximum=1)
    filter_prior: tuple[float, ...] = setting(
        (2.236068e-6, 0.03162278),
        "First sigma of c (T) and of E in ekf, ukf and ukf12. The default is Crassidis (48).",
        above=0,
        lengths=(2,),
    )
    field_strength: float = setting(
        0.0, "Calibrate against this constant magnitude; 0 uses the model.", unit="T", minimum=0
    )
    attitude: str = setting(
        "star",
        "The trusted attitude from which `calibrate` finds the mounting, if the log has it.",
        choices=("star", "truth", "none"),
    )
    file: str = setting(
        "", "The node saves here, and resumes from here if the file exists.", path=True
    )
    saved: Saved = section(Saved)
