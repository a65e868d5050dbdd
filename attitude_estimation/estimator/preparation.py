"""What a log needs before the estimator sees it: the model field, and calibrated readings."""

from collections.abc import Mapping

from attitude_estimation import environment
from attitude_estimation.calibration import Calibrator
from attitude_estimation.estimator.acquisition.calibration import is_joint
from attitude_estimation.samples import Log, Stream, join_logs, join_streams
from attitude_estimation.settings import Settings

_PLACES = ("pos", "geodetic")
_CARRIED = 4  # samples of a place, into the next block


class Preparer:
    """Does for a log, block by block, what the orbit and calibrator nodes do in the live graph.

    The result is for an estimator that `calibrates`.
    """

    def __init__(self, settings: Settings) -> None:
        self.calibrator = (
            None if settings.magnetometer.calibration == "none" else Calibrator(settings)
        )
        self._settings = settings
        # With joint states the estimator takes the raw readings, and these are for the report.
        self._calibrated = "mag_calibrated" if is_joint(settings) else "mag"
        self._has_own_field = False
        self._places: Log = {}

    def process(self, log: Mapping[str, Stream]) -> Log:
        """The block with `ref`, `pos` and calibrated readings, which may wait for the next."""
        prepared = self._with_references(log)
        if self.calibrator is not None:
            readings = self.calibrator.process(prepared)
            prepared.pop(self._calibrated, None)
            if len(readings):
                prepared[self._calibrated] = readings
        return prepared

    def finish(self) -> Log:
        """The readings that were still waiting."""
        if self.calibrator is None or not len(readings := self.calibrator.finish()):
            return {}
        return {self._calibrated: readings}

    def run(self, log: Mapping[str, Stream]) -> Log:
        """Prepare a whole log."""
        return join_logs([self.process(log), self.finish()])

    def _with_references(self, log: Mapping[str, Stream]) -> Log:
        log = {group: stream for group, stream in log.items() if len(stream)}
        self._has_own_field |= "ref" in log
        places = dict(self._places)
        for group in _PLACES:
            if group in log:
                places[group] = join_streams([s for s in (places.get(group), log[group]) if s])
        self._places = {group: stream[-_CARRIED:] for group, stream in places.items()}
        completed = environment.add_references({**log, **places}, self._settings)
        if self._has_own_field:
            completed.pop("ref", None)
        return {**{g: s for g, s in completed.items() if g not in places}, **log}
