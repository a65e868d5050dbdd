"""The filter generator. What a model file imports from here is public; the rest is private."""

from attitude_estimation.generator import quaternions
from attitude_estimation.generator.model import Measurement, Model

__all__ = ["Measurement", "Model", "quaternions"]
