"""Private. Many seeded runs of a trial, in parallel and resumable, and their statistics."""

from attitude_estimation.evaluation.montecarlo.campaign import Campaign, Outcome
from attitude_estimation.evaluation.montecarlo.tally import Figures, Tally

__all__ = ["Campaign", "Figures", "Outcome", "Tally"]
