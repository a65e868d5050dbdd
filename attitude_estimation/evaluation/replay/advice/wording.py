"""Advice in an engineer's words: what is wrong with the hardware, and what to set."""

from collections.abc import Iterator

import numpy as np

from attitude_estimation.evaluation.replay import parameters
from attitude_estimation.evaluation.replay.advice.search import Advice
from attitude_estimation.evaluation.report import duration, number
from attitude_estimation.state.belief import Parameter

_PROCESSES = {
    "drift": "{owner} drifts by about {size}",
    "instability": "the gyro's bias wanders by about {size}",
    "model": "the field leaves its model by about {size}",
    "torque": "a slow torque of about {size} acts on the body",
}


def causes(advice: Advice) -> str:
    """Such as "Star tracker 2 is turned by 98 ± 2 arcsec; both trackers are 50 ± 1 ms late."""
    return parameters.sentence(dict.fromkeys(_clauses(advice)))


def steps(advice: Advice) -> str:
    def step(key: str, value: object, stated: object) -> str:
        if isinstance(value, str | bool) or not stated:
            return f"set {key} to {setting_text(value)}"
        verb = "raise" if np.max(value) > np.max(stated) else "lower"  # type: ignore[call-overload]
        return f"{verb} {key} to about {setting_text(value)} (it is {setting_text(stated)})"

    return parameters.sentence(step(k, v, advice.stated[k]) for k, v in advice.changes.items())


def setting_text(value: object) -> str:
    if isinstance(value, tuple):
        items = ",".join(map(setting_text, value))
        return items if len(value) == 1 else f"[{items}]"
    return f"{value:.2g}" if isinstance(value, float) else str(value).lower()


def _clauses(advice: Advice) -> Iterator[str]:
    late = [b for name, b in advice.parameters.items() if _is_tracker(name) and ".latency" in name]
    for name, block in advice.parameters.items():
        error = name.partition(".")[2]
        if error in _PROCESSES:
            factor, unit = parameters.shown_unit(block.unit, block.prior_sigma.max())
            size = f"{number(block.prior_sigma.max() * factor, 2)} {unit}"
            if time := advice.changes.get(f"{name}_time"):
                size += f" over {duration(time)}"
            owner = "each star tracker" if _is_tracker(name) else parameters.owner(name)
            yield _PROCESSES[error].format(owner=owner, size=size)
        elif _is_tracker(name) and error == "latency" and _agree(late):
            who = "both trackers are" if len(late) == 2 else "all trackers are"
            yield f"{who} {parameters.in_words(name, late[0]).partition(' is ')[2]}"
        elif np.any(np.abs(block.estimate) > 2 * block.sigma):
            yield parameters.in_words(name, block)
    for key in advice.changes:
        if key.endswith(".aberration"):
            yield "the fixes still hold stellar aberration"
        elif key == "gyro.sampling":
            yield "the gyro is half a step off in time"
        elif key == "gyro.calibrate":
            yield "the gyro has errors of scale or alignment"
        elif key in advice.weighted_down:
            yield f"{parameters.owner(key)} has an error that pulls the attitude astray"


def _is_tracker(name: str) -> bool:
    return name.startswith("star_tracker")


def _agree(blocks: list[Parameter]) -> bool:
    values, sigma = [b.estimate[0] for b in blocks], max(b.sigma[0] for b in blocks)
    return len(blocks) > 1 and np.ptp(values) < max(4 * sigma, 0.05 * abs(values[0]))
