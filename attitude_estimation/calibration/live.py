"""The paper's methods beside the default one, on a stream."""

import numpy as np

from attitude_estimation.calibration import fitting, model, sequential
from attitude_estimation.calibration.factor import Factor
from attitude_estimation.calibration.result import Calibration, Level, is_plausible
from attitude_estimation.samples import Floats
from attitude_estimation.settings import Settings


class LiveMethod:
    """Gives the answer of `calibrator.method`, on the readings that the default method accepts.

    The default method still decides whether the data determine all nine parameters. Until they
    do, and whenever the chosen method's answer is implausible, the default's answer is used.
    """

    def __init__(self, settings: Settings, handed_over: Calibration) -> None:
        self._name = settings.calibrator.method
        self._filter: sequential.Sequential | None = None
        if self._name in sequential.FILTERS and handed_over.level == Level.FULL:
            theta = handed_over.parameters
            jacobian = model.coefficient_jacobian(theta)[:9]
            self._filter = sequential.FILTERS[self._name](
                model.coefficients(theta)[:9], jacobian @ handed_over.covariance @ jacobian.T
            )
        elif self._name in sequential.SEQUENTIAL:
            self._filter = sequential.start(self._name, settings.calibrator.filter_prior)

    def learn(self, raw: Floats, strength: Floats, noise: float) -> None:
        """Use accepted readings. A filter that breaks down is dropped."""
        if self._filter is None:
            return
        try:
            for reading, length in zip(raw, strength, strict=True):
                self._filter.update(reading, length, noise)
        except np.linalg.LinAlgError:
            self._filter = None

    def answer(self, default: Calibration, factor: Factor, noise: float) -> Calibration | None:
        """The method's calibration, if it has one to give. TWOSTEP's is the default's."""
        if default.level < Level.FULL:
            return None
        if self._filter is not None:
            theta, covariance = self._filter.estimate()
        elif self._name == "centered":
            primed, unit_covariance = fitting.centered(factor)
            theta, covariance = model.convert(primed, noise**2 * unit_covariance)
        else:
            return default if self._name == "twostep" else None
        if not (is_plausible(theta) and np.all(np.diag(covariance) > 0) and factor.count):
            return None
        if np.sqrt(np.diag(covariance)[3:].max()) > 0.1:
            return None
        return Calibration(Level.FULL, theta, covariance, factor.misfit(theta, 9))
