"""Generating a filter and calling it, in either language, through its own check.py."""

import importlib.util

import numpy as np

from attitude_estimation.generator.options import Options
from attitude_estimation.generator.product import generate

HEAD = """
import numpy as np
import sympy as sp
from attitude_estimation.generator import Measurement, Model, quaternions as quat
"""


def write_model(folder, body, name="mine"):
    path = folder / f"{name}.py"
    path.write_text(HEAD + body, encoding="utf-8")
    return path


def import_file(path):
    spec = importlib.util.spec_from_file_location(path.stem, path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


class Built:
    def __init__(self, model, folder, **options):
        self.product = generate(model, Options(**options))
        self.product.write(folder)
        self.folder = folder
        self.check = import_file(folder / "check.py")
        self.truth = self.check.truth
        self.call = (
            self.check.CFilter() if self.check.LANGUAGE == "c" else self.check.PythonFilter()
        )

    def flight(self, steps, seed=0):
        return list(self.truth.simulate(np.random.default_rng(seed), steps))

    def run(self, flight):
        """The state and covariance after each step."""
        estimate, states, covariances = self.call("initialize", {}), [], []
        for inputs, _, readings in flight:
            estimate = self.call("predict", self.check.Supplies(estimate | inputs))
            for name, z in readings.items():
                supplies = self.check.Supplies(estimate | inputs | {"z": z}, name)
                after = self.call(f"update_{name}", supplies)
                estimate = {key: after[key] for key in estimate}
            states.append(estimate["x"])
            covariances.append(self.check.covariance(estimate))
        return np.array(states), np.array(covariances)


def covariance_gap(first, second):
    """The largest difference, in units of the two sigmas of each entry."""
    sigmas = np.sqrt(np.diagonal(second, axis1=-2, axis2=-1))
    return np.abs((first - second) / (sigmas[..., :, None] * sigmas[..., None, :])).max()
