"""Stepwise selection: take the change that most raises the likelihood, less its price, and repeat.

It works on the first two thirds of a log. A change that makes the rest less likely is dropped.
Gains and prices are in twice the log likelihood.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from attitude_estimation.estimator import Status
from attitude_estimation.estimator.acquisition.calibration import with_joint_states
from attitude_estimation.evaluation.replay.advice.candidates import Candidate, Kind, candidates
from attitude_estimation.evaluation.replay.advice.likelihood import Changes, Likelihood, Pass
from attitude_estimation.samples import Stream
from attitude_estimation.sensors import BY_GROUP, SECTIONS
from attitude_estimation.sensors.common.stated_blocks import possible_blocks
from attitude_estimation.settings import Settings, flatten, override
from attitude_estimation.state.belief import Parameter

Progress = Callable[[float, str], None]

_PRICE = 12.0
_PRICE_A_SAMPLE = 0.003  # more, for all but constants: a long log proves what does not matter
_LOW_PRICE = 4.0  # of what leaves little trace however much it matters: a mounting, say
_PREFERENCE = 2.0  # for a constant or a choice, since noise or drift can pass for any of them
_BEYOND_DOUBT = 10.0  # times the price
_NOTICEABLE = 2.0
_COARSE_STEP, _FINE_STEP = 3.0, 1.5  # of a size
_LEAPS = (1e2, 1e4)  # far too low a noise changes nothing until it is nearly right
_COARSER = 4.0  # times the finest sensor's miss
_PASSES = 160.0
_LEAST_SAMPLES = 20
_LEAST_TRACKED = 0.7  # of the time for which the stated settings track


@dataclass(frozen=True)
class Advice:
    """Changed settings, and how the filter then does on the samples that were searched."""

    changes: Changes
    stated: Changes
    samples: int
    nis_ratio: float
    median_angles: dict[str, float]  # rad, by sensor
    held_out_gain: float
    parameters: dict[str, Parameter]  # what it learns of the blocks that are changed
    weighted_down: list[str]  # the noises that are raised only for the sake of other sensors


def advise(
    log: Mapping[str, Stream],
    settings: Settings,
    progress: Progress = lambda share, task: None,
    done: Pass | None = None,
) -> Advice | None:
    """Better settings for a log as the estimator takes it, or None.

    `done` is a pass over that log with these settings, with details and history.
    """
    if settings.filter not in ("ekf", "gyroless"):
        settings, done = override(settings, {"filter": "ekf"}), None
    likelihood = Likelihood(log, settings, done)
    if likelihood.run({}).samples < _LEAST_SAMPLES:
        return None
    search = _Search(likelihood, settings, set(log), progress)
    if not (changes := search.confirmed(search.refined(search.selected()))):
        return None
    if bias := likelihood.stated.parameters.get("gyro.bias"):  # which acquisition may have found
        size = float(np.abs(bias.estimate - settings.initial.bias).max())
        if size > 3 * max(settings.gyro.bias_sigma, bias.sigma.max()):
            changes = {"gyro.bias_sigma": _product(size, 1.0)} | changes
    run, estimates = likelihood.acquire(changes)
    if np.mean(estimates.status != Status.ACQUIRING) < _LEAST_TRACKED * likelihood.tracked:
        return None  # the search's runs skip acquisition, which these settings have spoilt
    gains = likelihood.between(likelihood.stated, run, held_out=True)
    fine = search.of_fine_sensors(gains)
    if fine < -_LOW_PRICE or (gain := max(fine, sum(gains.values()))) < _LOW_PRICE:
        return None
    ratios = np.concatenate([s.nis[s.accepted] / s.dof for s in run.innovations.values()])
    return Advice(
        dict(sorted(changes.items())),
        {key: search.stated[key] for key in sorted(changes)},
        run.samples,
        float(np.mean(ratios)) if len(ratios) else math.nan,
        run.median_angles,
        gain,
        {name: block for name, block in run.parameters.items() if f"{name}_sigma" in changes},
        [c.keys[0] for c in search.taken(changes) if c.kind == Kind.WEIGHT],
    )


class _Search:
    def __init__(
        self, likelihood: Likelihood, settings: Settings, groups: set[str], progress: Progress
    ) -> None:
        self._likelihood, self._progress = likelihood, progress
        self._settings = with_joint_states(settings)
        self.stated = flatten(self._settings)
        self._coarse = likelihood.stated.coarser_than(_COARSER)
        coarse = {SECTIONS[group] for group in self._coarse}
        found = candidates(settings, groups, "gyro.bias" in likelihood.stated.parameters)
        if sum(bool(BY_GROUP[group].model) for group in groups & BY_GROUP.keys()) == 1:
            found = [c for c in found if not c.is_mounting]  # a lone sensor defines the body
        self._candidates = [c for c in found if c.kind != Kind.WEIGHT or c.section in coarse]

    def selected(self) -> Changes:
        changes = self._with_body()
        while self._likelihood.passes < _PASSES:
            start, changes = changes, self._pruned(self._grown(changes))
            if changes == start:
                break
        return changes

    def refined(self, changes: Changes) -> Changes:
        for candidate in self.taken(changes):
            if candidate.kind == Kind.PROCESS:
                changes = self._scaled(changes, candidate, _FINE_STEP)
            elif candidate.kind == Kind.NOISE:
                changes = self._matched(changes, candidate)
        return changes

    def confirmed(self, changes: Changes) -> Changes:
        """Without the changes that do not also improve the part of the log that was not fitted.

        That part may lack the motion that showed an error, so one that is beyond doubt, or that
        shows only at the start, need only do no harm there.
        """
        for candidate in self.taken(changes):
            self._report("Confirming on the rest of the log")
            fewer, price = _without(changes, candidate), self._price(candidate)
            is_certain = self._gain(fewer, changes, candidate) > _BEYOND_DOUBT * price
            least = -_PRICE if is_certain or price == _LOW_PRICE else 0.0
            if -self._gain(changes, fewer, candidate, held_out=True) <= least:
                changes = fewer
        return changes

    def of_fine_sensors(self, gains: dict[str, float]) -> float:
        return sum(gain for group, gain in gains.items() if group not in self._coarse)

    def _with_body(self) -> Changes:
        """Dynamics that lack any one torque are soon lost, so the body's blocks begin together."""
        absent = [c for c in self._candidates if c.section == "body" and not self.stated[c.keys[0]]]
        changes = {c.keys[0]: c.first for c in absent}
        return changes if absent and self._gain({}, changes, absent[0]) > _PRICE else {}

    def _grown(self, changes: Changes) -> Changes:
        """Gains mostly shrink as the model improves, so only the most promising is renewed."""
        hopes = dict.fromkeys(self._candidates, math.inf)
        offers: dict[Candidate, Changes] = {}
        while hopes[best := max(hopes, key=hopes.__getitem__)] > 0:
            if best in offers:
                changes, offers = offers[best], {}
                hopes |= {c: math.inf for c in hopes if _may_gain(c, best)} | {best: 0.0}
            elif self._likelihood.passes < _PASSES:
                offers[best] = self._offer(changes, best)
                preference = _PREFERENCE if best.kind in (Kind.CONSTANT, Kind.CHOICE) else 1.0
                profit = self._gain(changes, offers[best], best) - self._price(best)
                hopes[best] = preference * profit
            else:
                hopes[best] = 0.0
        return changes

    def _pruned(self, changes: Changes) -> Changes:
        """Without the changes that later ones have made needless."""
        for candidate in self.taken(changes):
            fewer = _without(changes, candidate)
            price = 0.0 if self._price(candidate) == _LOW_PRICE else self._price(candidate)
            if self._gain(changes, fewer, candidate) > -price:
                changes = fewer
        return changes

    def taken(self, changes: Changes) -> list[Candidate]:
        """A coarse sensor's noise that was raised is a weight."""
        taken = {}
        for candidate in self._candidates:
            key = next((key for key in candidate.keys if key in changes), None)
            if key and (candidate.kind != Kind.WEIGHT or changes[key] > self.stated[key]):
                taken[candidate.keys] = candidate
        return list(taken.values())

    def _price(self, candidate: Candidate) -> float:
        # Beside a gyro that may be askew, only the priors tell whose axes are turned.
        is_faint = candidate.is_mounting and self._settings.gyro.calibrate == "full"
        if is_faint or candidate.kind == Kind.WEIGHT or "gyro.bias" in candidate.blocks:
            return _LOW_PRICE
        samples = 0 if candidate.kind == Kind.CONSTANT else self._likelihood.run({}).samples
        return _PRICE + _PRICE_A_SAMPLE * samples

    def _gain(
        self, before: Changes, after: Changes, candidate: Candidate, held_out: bool = False
    ) -> float:
        """A coarse sensor may have errors that no block describes, such as albedo's. So it has a
        say only in mountings and in its own blocks, and never at the finer sensors' cost."""
        gains = self._likelihood.gains(before, after, held_out)
        fine = self.of_fine_sensors(gains)
        if candidate.is_mounting:
            return sum(gains.values())
        own = [gains[g] for g in gains.keys() & self._coarse if SECTIONS[g] == candidate.section]
        return fine if candidate.kind == Kind.WEIGHT or fine < -_NOTICEABLE else fine + sum(own)

    def _offer(self, changes: Changes, candidate: Candidate) -> Changes:
        """The best that a candidate can add."""
        self._report(f"Trying {candidate.keys[0]}")
        now = self.stated | changes
        if candidate.kind == Kind.CHOICE:
            return self._with(changes, dict.fromkeys(candidate.keys, candidate.first))
        if candidate.kind == Kind.TIME and not all(now[f"{b}_sigma"] for b in candidate.blocks):
            return changes
        if absent := [key for key in candidate.keys if not np.any(now[key])]:
            begun = self._with(changes, dict.fromkeys(absent, candidate.first))
            if self._gain(changes, begun, candidate) < _NOTICEABLE:
                return changes
            changes = begun
        if candidate.kind == Kind.CONSTANT:
            return self._widened(changes, candidate)
        changes = self._scaled(changes, candidate, _COARSE_STEP)
        return self._matched(changes, candidate) if candidate.kind == Kind.NOISE else changes

    def _matched(self, changes: Changes, candidate: Candidate) -> Changes:
        """With a sensor's noise as large as its innovations show it."""
        innovations = self._likelihood.run(changes).innovations
        for own in (innovations[g] for g in innovations if SECTIONS[g] == candidate.section):
            ratio = np.mean(own.nis[own.accepted]) / own.dof if own.accepted.any() else 0.0
            matched = self._times(changes, candidate, math.sqrt(ratio or 1.0))
            if self._gain(changes, matched, candidate) > _NOTICEABLE:
                return matched
        return changes

    def _widened(self, changes: Changes, candidate: Candidate) -> Changes:
        """With a prior that has room for the block's estimate."""
        while True:
            learnt = self._likelihood.run(changes).parameters
            means = possible_blocks(override(self._settings, changes))
            excess = max(
                (
                    np.max(np.abs(learnt[b].estimate - means[b].mean) / learnt[b].prior_sigma)
                    for b in learnt.keys() & candidate.blocks
                ),
                default=0.0,
            )
            wider = self._times(changes, candidate, max(excess, _COARSE_STEP))
            if not excess > 2 or self._gain(changes, wider, candidate) < _NOTICEABLE:
                return changes
            changes = wider

    def _scaled(self, changes: Changes, candidate: Candidate, step: float) -> Changes:
        """Up or down, for as long as each step helps."""
        start = changes
        for factor in (step,) if candidate.kind == Kind.WEIGHT else (step, 1 / step):
            moved = self._times(changes, candidate, factor)
            while (gain := self._gain(changes, moved, candidate)) > _NOTICEABLE:
                changes, moved = moved, self._times(moved, candidate, factor)
            if changes != start:
                return changes
            # The likelihood is concave in a size's logarithm: down gains no more than up has lost.
            if moved != start and gain > -_NOTICEABLE and candidate.kind != Kind.TIME:
                break
        is_gyro_noise = candidate.keys[0] in ("gyro.arw", "gyro.rrw") and step == _COARSE_STEP
        if is_gyro_noise and self._likelihood.run(changes).is_overconfident:
            for leap in (self._times(changes, candidate, factor) for factor in _LEAPS):
                if self._gain(changes, leap, candidate) > _PRICE:
                    return self._scaled(leap, candidate, step)
        return changes

    def _times(self, changes: Changes, candidate: Candidate, factor: float) -> Changes:
        """With the candidate's sizes multiplied, if they stay within their limit."""
        now = self.stated | changes
        values = {key: _product(now[key], factor) for key in candidate.keys}
        largest = self._likelihood.duration if candidate.kind == Kind.TIME else candidate.largest
        if factor > 1 and max(map(np.max, values.values())) > largest:
            return changes
        if candidate.kind == Kind.TIME:  # the short-term wander is what the data show best
            sizes = (f"{block}_sigma" for block in candidate.blocks)
            values |= {size: _product(now[size], math.sqrt(factor)) for size in sizes}
        return self._with(changes, values)

    def _with(self, changes: Changes, values: Changes) -> Changes:
        return {key: new for key, new in (changes | values).items() if new != self.stated[key]}

    def _report(self, task: str) -> None:
        self._progress(min(self._likelihood.passes / _PASSES, 1.0), task)


def _may_gain(candidate: Candidate, taken: Candidate) -> bool:
    """Whether a change can have raised a candidate's gain: a sensor's noise hides its processes."""
    if candidate.kind == Kind.WEIGHT:
        return taken.kind == Kind.PROCESS
    if candidate.section != taken.section:
        return False
    return candidate.kind == Kind.NOISE or (taken.kind, candidate.kind) in (
        (Kind.NOISE, Kind.PROCESS),
        (Kind.PROCESS, Kind.TIME),
    )


def _without(changes: Changes, candidate: Candidate) -> Changes:
    gone = {*candidate.keys, *(key.removesuffix("_sigma") + "_time" for key in candidate.keys)}
    return {key: value for key, value in changes.items() if key not in gone}


def _product(value: Any, factor: float) -> Any:
    """To two digits."""
    if isinstance(value, tuple):
        return tuple(_product(item, factor) for item in value)
    return float(f"{value * factor:.2g}")
