"""The offset between the clock of the readings and that of the position."""

import math
from dataclasses import dataclass

import numpy as np

from attitude_estimation.calibration import model
from attitude_estimation.calibration.factor import Factor
from attitude_estimation.calibration.fitting import Prior
from attitude_estimation.calibration.observability import FEWEST_SAMPLES, INDEPENDENT_PIECES, minima
from attitude_estimation.calibration.outliers import GATE
from attitude_estimation.errors import UndeterminedError
from attitude_estimation.samples import Floats, Stamps

_STEP = 40.0  # s: the field's strength along an orbit has no feature as short as this
_MOST_STEPS = 200  # on each side
_MOST_SAMPLES = 4000


@dataclass(frozen=True)
class ClockOffset:
    """A reading stamped t belongs to the position logged at t + `seconds`."""

    seconds: float
    sigma: float
    tried: Floats  # offsets
    misfits: Floats  # the RMS residual at each


def strength_at(times: Stamps, offset: float, known: Stamps, strength: Floats) -> Floats:
    """`strength`, given at the rising stamps `known`, at `times` + `offset`. NaN in its gaps."""
    seconds, wanted = (known - known[0]) * 1e-9, (times - known[0]) * 1e-9 + offset
    gaps = np.diff(seconds)
    after = np.clip(np.searchsorted(seconds, wanted), 1, len(seconds) - 1)
    covered = gaps[after - 1] <= max(3 * np.median(gaps), _STEP)
    return np.where(covered, np.interp(wanted, seconds, strength, np.nan, np.nan), np.nan)


def find_offset(
    times: Stamps, raw: Floats, known: Stamps, strength: Floats, prior: Prior, reach: float
) -> ClockOffset:
    """The offset within `reach` seconds at which b and D fit best."""
    from scipy.optimize import minimize_scalar

    if len(known) < FEWEST_SAMPLES or np.ptp(strength) < 0.01 * np.median(strength):
        raise UndeterminedError("The field's strength hardly changes, so it shows no clock offset.")
    stride = -(-len(times) // _MOST_SAMPLES)
    times, raw, least_noise = times[::stride], raw[::stride], 1e-9

    def fit(offset: float) -> tuple[float, float]:
        """The misfit in the sensor's own scale, and how many independent samples it rests on."""
        shifted = strength_at(times, offset, known, strength)
        rows = np.flatnonzero(np.isfinite(shifted))
        for _ in range(2):
            if len(rows) < max(len(times) / 3, FEWEST_SAMPLES):
                return math.inf, 0.0
            factor = Factor()
            factor.add(times[rows], model.data_rows(raw[rows], shifted[rows], 0.0))
            ends = [found[0] for found in minima(factor, prior, least_noise).values() if found]
            if not ends:
                return math.inf, 0.0
            theta = min(ends, key=factor.raw_loss)
            errors = np.abs(model.residuals(theta, raw[rows], shifted[rows]))
            rows = rows[errors <= 1.5 * GATE * np.median(errors)]
        repeats = 1 + factor.lasting_share(theta) * factor.count / INDEPENDENT_PIECES
        return math.sqrt(factor.raw_loss(theta) / factor.count), factor.count / repeats

    tried = np.linspace(-reach, reach, 2 * int(np.clip(reach / _STEP, 4, _MOST_STEPS)) + 1)
    misfits = np.array([fit(offset)[0] for offset in tried])
    best = int(np.argmin(misfits))
    if best in (0, len(tried) - 1) or not np.isfinite(misfits[best - 1 : best + 2]).all():
        raise UndeterminedError(
            f"The fit has no best clock offset within {reach:g} s. Search further, or with a "
            "longer recording."
        )
    bounds = (tried[best - 1], tried[best + 1])
    seconds = float(minimize_scalar(lambda x: fit(x)[0], bounds=bounds, options={"xatol": 0.01}).x)
    least, independent = fit(seconds)
    step = (tried[1] - tried[0]) / 2
    rise = (fit(seconds - step)[0] ** 2 + fit(seconds + step)[0] ** 2) / 2 - least**2
    sigma = step * least / math.sqrt(independent * rise) if rise > 0 else math.inf
    if not sigma < reach / 3:
        raise UndeterminedError(f"All clock offsets within {reach:g} s fit about equally well.")
    return ClockOffset(seconds, sigma, tried, misfits)
