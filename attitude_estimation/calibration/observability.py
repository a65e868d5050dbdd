"""What the data determine, and how well."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from attitude_estimation.calibration import fitting, model
from attitude_estimation.calibration.factor import Factor
from attitude_estimation.calibration.fitting import Prior
from attitude_estimation.calibration.result import Calibration, Level, is_plausible
from attitude_estimation.samples import Floats

FEWEST_SAMPLES = 20
_CENTRE_LIMIT = 0.1  # sigma of the calibrated field, as a share of the field
_LIMIT_WITH_UNKNOWNS = 0.3  # the same, counting the parameters that were left alone
_MATRIX_LIMIT = 0.015  # sigma of an element of D, from noise and shrinkage
_MATRIX_LIMIT_WITH_MISFIT = 0.04
_MISFIT_LIMIT = 0.25  # as a share of the field
_THINNEST = (
    0.08  # spread along the cloud's second axis: a mere arc has no centre while D is unknown
)
_HYSTERESIS = 2.0  # a level once reached is kept up to this many times the limits
INDEPENDENT_PIECES = 30.0  # a lasting misfit averages out like this many samples, and no more
_RIVAL_MARGIN = 25.0  # chi-square by which another minimum must lose
_TOLERATED_SHRINKAGE = 3.0  # sigmas


class Solution(NamedTuple):
    """`strict` estimates what is determined and no more.

    A spin shows some combinations of D long before any element of it, so `provisional` is the
    posterior mean of all nine parameters under their prior. At the full level the two are one.
    """

    strict: Calibration
    provisional: Calibration


class _Covariance(NamedTuple):
    """Of the free parameters at a minimum."""

    white: Floats  # were the residuals independent
    total: Floats  # with the misfit that lasts
    normal: Floats  # the information on all nine
    signal: float  # the misfit's variance over that of the noise assumed
    lasting: float  # the share of the misfit that lasts
    repeats: float  # how many times the white covariance that share adds


def _covariance(
    factor: Factor, prior: Prior, sigma: float, theta: Floats, free: int
) -> _Covariance:
    misfit, lasting = factor.misfit(theta, free), factor.lasting_share(theta)
    noise = max(misfit, sigma)
    jacobian = factor.triangle @ model.coefficient_jacobian(theta) / noise
    from_data = jacobian.T @ jacobian
    normal = from_data + prior.information
    white = fitting.solve_normal(normal[:free, :free], np.eye(free))
    signal = (misfit / noise) ** 2
    repeats = signal * lasting * factor.count / INDEPENDENT_PIECES
    total = white + repeats * white @ from_data[:free, :free] @ white
    return _Covariance(white, total, normal, signal, lasting, repeats)


def assess(
    factor: Factor, prior: Prior, sigma: float, theta: Floats, level: Level
) -> tuple[Calibration, float]:
    """A minimum as a calibration, and the worst ratio of an uncertainty to its limit.

    The covariance has four parts: white noise, a misfit that lasts, the shrinkage, and the
    parameters left alone. Shrinkage is the pull towards D = -I that comes from noise in the
    readings, which a smaller I + D makes smaller. It does not average out.
    """
    free, misfit = level.size, factor.misfit(theta, level.size)
    white, total, normal, signal, lasting, repeats = _covariance(factor, prior, sigma, theta, free)
    covariance = np.zeros((9, 9))
    covariance[:free, :free] = total

    pull, shrinkage = np.zeros(9), np.zeros(9)
    pull[3:] = signal * factor.count * model.quadratic_gradient(factor.directions(theta)[1])
    # The same noise lengthens each reading, by more than the stated sigma allowed for.
    lengthening = (5 * misfit**2 - 3 * sigma**2) / max(misfit, sigma) ** 2
    pull += (
        lengthening * factor.triangle[:, 9] @ factor.triangle @ model.coefficient_jacobian(theta)
    )
    shrinkage[:free] = -white @ pull[:free]
    size = math.sqrt(max(-float(shrinkage @ pull), 0.0) / (1.0 + repeats))
    # TWOSTEP's answer stands until this bias would take it out of its own 3-sigma bounds.
    excess = (1.0 - lasting) * max(1.0 - _TOLERATED_SHRINKAGE / size, 0.0) if size > 0 else 0.0
    theta = theta - excess * shrinkage
    own = covariance + np.outer(shrinkage, shrinkage)
    matrix_variance = np.max(np.diag(white)[3:] + shrinkage[3:free] ** 2, initial=0.0)
    covariance += np.outer(shrinkage, shrinkage) * (1.0 - 0.75 * excess) ** 2

    spread = np.concatenate([-white @ normal[:free, free:], np.eye(9 - free)])
    covariance += spread @ prior.covariance[free:, free:] @ spread.T
    found = Calibration(level, theta, 0.5 * (covariance + covariance.T), misfit)
    if not (is_plausible(theta) and np.isfinite(covariance).all()):
        return found, math.inf
    at_centre, strength = model.sensitivity(_centre(theta)), factor.cloud()[2]
    squares = (
        np.trace(at_centre @ own @ at_centre.T) / (_CENTRE_LIMIT * strength) ** 2,
        np.trace(at_centre @ covariance @ at_centre.T) / (_LIMIT_WITH_UNKNOWNS * strength) ** 2,
        matrix_variance / _MATRIX_LIMIT**2,
        np.diag(own)[3:].max() / _MATRIX_LIMIT_WITH_MISFIT**2,
        (misfit / (_MISFIT_LIMIT * strength)) ** 2,
    )
    return found, math.sqrt(np.abs(squares).max())


def _centre(theta: Floats) -> Floats:
    return np.asarray(np.linalg.solve(model.gain(theta), theta[:3]))


def _distinct(minima: list[Floats], strength: float) -> list[Floats]:
    kept: list[Floats] = []
    for theta in filter(is_plausible, minima):
        if all(
            np.linalg.norm(_centre(theta) - _centre(k)) > _CENTRE_LIMIT * strength for k in kept
        ):
            kept.append(theta)
    return kept


def _score(factor: Factor, prior: Prior, noise: float, theta: Floats) -> float:
    offset = theta - prior.mean
    return factor.raw_loss(theta) / noise**2 + float(offset @ prior.information @ offset)


def minima(
    factor: Factor, prior: Prior, sigma: float, last: Calibration | None = None
) -> dict[Level, list[Floats]]:
    """The plausible minima of each level, best first. Each level starts from the one below."""
    strength = factor.cloud()[2]
    guesses = fitting.bias_guesses(factor, prior.mean)
    found = {}
    for level in (Level.BIAS, Level.SCALE, Level.FULL):
        if level == Level.FULL:
            guesses = [*guesses, model.from_primed(fitting.centered(factor)[0])]
        if last is not None and last.level == level:
            guesses = [*guesses, last.parameters]
        ends = [_settle(factor, prior, sigma, g, level) for g in guesses if is_plausible(g)]
        ends = list(filter(is_plausible, ends))
        noise = max(sigma, min((factor.misfit(end) for end in ends), default=0.0))
        ends.sort(key=lambda end: _score(factor, prior, noise, end))
        found[level] = _distinct(ends, strength)
        guesses = _distinct([*found[level], *guesses], strength)
    return found


def _settle(
    factor: Factor, prior: Prior, sigma: float, theta: Floats, level: Level, raw: bool = False
) -> Floats:
    """Refine until the noise, which weighs the data against the prior, is the misfit left."""
    for _ in range(4):
        noise = max(factor.misfit(theta, level.size), sigma)
        theta = fitting.refine(factor, prior, noise, theta, level, raw)
        if not max(factor.misfit(theta, level.size), sigma) < 0.9 * noise:
            break
    return theta


def _has_rival(factor: Factor, prior: Prior, sigma: float, ends: list[Floats]) -> bool:
    """Whether a second minimum fits about as well: a flat cloud has a centre on either side."""
    if len(ends) < 2:
        return False
    noise = max(factor.misfit(ends[0]), sigma)
    best, second = (_score(factor, prior, noise, end) for end in ends[:2])
    repeats = 1.0 + factor.lasting_share(ends[0]) * factor.count / INDEPENDENT_PIECES
    # In a cloud no thicker than its noise, only the noise prefers a side, however many samples.
    is_flat = np.linalg.eigvalsh(factor.cloud()[1])[0] < (3 * factor.misfit(ends[0])) ** 2
    return bool(second - best < _RIVAL_MARGIN * repeats + is_flat * factor.count)


def _with_unknowns(
    factor: Factor, prior: Prior, sigma: float, found: Calibration
) -> Solution | None:
    """A partial calibration with the covariance that a fit of all nine parameters gives it.

    None if, with the rest of D free within its prior, the centre could lie elsewhere: a wrong D
    can make the wrong side of a flat cloud fit best, and no covariance shows that.
    """
    if found.level == Level.FULL:
        return Solution(found, found)
    _, spread, strength = factor.cloud()
    if prior.level < Level.SCALE and np.linalg.eigvalsh(spread)[1] < (_THINNEST * strength) ** 2:
        return None
    covariance = prior.covariance.copy()
    if prior.level == Level.NOTHING:
        covariance[:3, :3] = np.eye(3)
    loose = Prior(Level.FULL, prior.mean, covariance)
    guesses = [found.parameters, *fitting.bias_guesses(factor, found.parameters)]
    ends = [_settle(factor, loose, sigma, guess, Level.FULL, raw=True) for guess in guesses]
    if not (ends := list(filter(is_plausible, ends))):
        return Solution(found, found)
    noise = max(sigma, min(factor.misfit(end) for end in ends))
    ends = _distinct(sorted(ends, key=lambda end: _score(factor, loose, noise, end)), strength)
    mean, covariance = _posterior(factor, loose, sigma, ends[0])
    distance = np.linalg.norm(_centre(mean) - _centre(found.parameters))
    if distance > _LIMIT_WITH_UNKNOWNS * strength or _has_rival(factor, loose, sigma, ends):
        return None
    error = found.parameters - mean
    return Solution(
        replace(found, covariance=covariance + np.outer(error, error)),
        Calibration(found.level, mean, covariance, factor.misfit(mean, 9)),
    )


def _posterior(factor: Factor, prior: Prior, sigma: float, theta: Floats) -> tuple[Floats, Floats]:
    """The mean and covariance of all nine parameters, from a minimum of the raw loss.

    A misfit that lasts makes the readings worth fewer, and the prior then holds more firmly.
    """
    worth = 1.0 / (1.0 + _covariance(factor, prior, sigma, theta, 9).repeats)
    noise = max(factor.misfit(theta, 9), sigma) / math.sqrt(worth)
    mean = fitting.refine(factor, prior, noise, theta, Level.FULL, raw=True)
    mean = mean if is_plausible(mean) else theta
    slope, weight = model.coefficient_jacobian(mean), factor.triangle / noise
    covariance = fitting.solve_normal(
        (weight @ slope).T @ weight @ slope + prior.information, np.eye(9)
    )
    covariance = covariance + covariance.T  # doubled, since the loss is far from quadratic here

    # The data fix a curved valley in b and D. An error along it also leaves its tangent.
    scale = np.sqrt(np.abs(np.diag(covariance)))
    variances, axes = np.linalg.eigh(np.nan_to_num(covariance / np.outer(scale, scale)))
    errors = scale[:, None] * axes * np.sqrt(np.abs(variances))
    gain = 0.5 * covariance @ (weight @ slope).T @ weight
    bends = np.stack(
        [0.5 * gain @ (model.coefficient_jacobian(mean + e) - slope) @ errors for e in errors.T]
    )
    offset = np.einsum("iki->k", bends)
    return mean, covariance + np.outer(offset, offset) + 2 * np.einsum("ikj,ilj->kl", bends, bends)


def determine(
    factor: Factor, prior: Prior, sigma: float, last: Calibration | None = None, search: bool = True
) -> Solution | None:
    """The highest level that the data determine, or None. It is never below that of `last`.

    Without `search`, only the minimum next to `last` is looked at.
    """
    if factor.count < FEWEST_SAMPLES:
        return None
    if last is not None and not search:
        candidates = {last.level: [_settle(factor, prior, sigma, last.parameters, last.level)]}
    else:
        candidates = minima(factor, prior, sigma, last)
    reached = Level.NOTHING if last is None else last.level
    for level, ends in reversed(candidates.items()):
        if level >= max(reached, prior.level) and ends:
            found, uncertainty = assess(factor, prior, sigma, ends[0], level)
            slack = _HYSTERESIS if level == reached else 1.0
            if uncertainty >= slack or _has_rival(factor, prior, sigma, ends):
                continue
            if (checked := _with_unknowns(factor, prior, sigma, found)) is not None:
                return checked
    return None


def track(recent: Factor, settled: Calibration, last: Calibration, sigma: float) -> Calibration:
    """Follow a drift: fit the recent data, held loosely to the long-term calibration.

    A short memory seldom determines everything, and alone it would collapse.
    """
    strength = recent.cloud()[2]
    to_parameters = np.eye(9)  # from the errors of the centre and of D to those of b and D
    to_parameters[:3, 3:] = model.sensitivity(_centre(settled.parameters))[:, 3:]
    drift = to_parameters * np.repeat([0.1 * strength, 0.01], [3, 6])
    anchor = Prior(settled.level, settled.parameters, settled.covariance + drift @ drift.T)
    free = settled.level.size
    start = np.concatenate([last.parameters[:free], settled.parameters[free:]])
    theta = _settle(recent, anchor, sigma, start, settled.level)
    found, uncertainty = assess(recent, anchor, sigma, theta, settled.level)
    if math.isfinite(uncertainty):
        return found
    return settled.with_misfit(recent.misfit(settled.parameters))


def advice(factor: Factor, level: Level) -> str:
    """What motion would determine more."""
    if level == Level.FULL:
        return ""
    if factor.count < FEWEST_SAMPLES:
        return f"At least {FEWEST_SAMPLES} readings are needed, in varied attitudes."
    _, spread, strength = factor.cloud()
    variances, axes = np.linalg.eigh(spread)
    thin, middle, wide = np.sqrt(np.abs(variances)) / strength
    if wide < 0.15:
        return "The field has hardly moved in the sensor's axes. Turn the sensor about two axes."
    if middle < 0.15 or thin < 0.15:
        axis = "xyz"[int(np.argmax(np.abs(axes[:, 0])))]
        others = " or ".join(name for name in "xyz" if name != axis)
        return (
            f"The field has hardly changed along the sensor's {axis} axis. Turn the sensor about "
            f"{others}, so that {axis} points along the field and then against it; in orbit, a "
            "longer recording helps too."
        )
    return (
        "The directions vary, but too little for the misfit. Tumble for longer, with the field "
        "between the sensor's axes as well as along them, and keep disturbances away."
    )
