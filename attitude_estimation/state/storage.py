"""parameters.yaml: what one run has learnt, with its covariance, as the next one's prior."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import yaml

from attitude_estimation import rotations
from attitude_estimation.errors import InputError
from attitude_estimation.files import read_text, write_text
from attitude_estimation.state.belief import Belief
from attitude_estimation.state.blocks import Block
from attitude_estimation.state.layout import Layout

FORMAT = 1
_HEADER = """\
# Errors of the sensors and the body, in SI units. Give this file as initial.parameters.
# They are relative to the mountings in the settings that they were learnt with.
# correlation is that of all the estimates, in the order in which they stand here.
"""


def save(path: Path, belief: Belief, names: Sequence[str]) -> None:
    states = belief.layout.indices(names)[3:]
    sigma = np.sqrt(np.diag(belief.covariance))
    correlation = (belief.covariance / np.outer(sigma, sigma))[np.ix_(states, states)]
    blocks = {
        name: {
            "unit": belief.layout.blocks[name].unit,
            "estimate": belief[name].tolist(),
            "sigma": sigma[belief.layout[name]].tolist(),
        }
        for name in names
    }
    document = {"format": FORMAT, "parameters": blocks, "correlation": correlation.tolist()}
    write_text(path, _HEADER + yaml.safe_dump(document, sort_keys=False, default_flow_style=None))


def load(path: str) -> Belief:
    """A belief of the file's blocks alone."""
    if not Path(path).is_file():
        raise InputError(f"initial.parameters: no such file, {path}. `replay` writes one.")
    text = read_text(Path(path), limit=1 << 20)
    try:
        document = yaml.safe_load(text)
        version = document["format"]
        if version == FORMAT:
            blocks = [_block(name, entry) for name, entry in document["parameters"].items()]
            belief = Belief.prior(Layout(blocks), np.array(rotations.IDENTITY), 1.0)
            sigma = np.sqrt(np.diag(belief.covariance)[3:])
            correlation = np.array(document.get("correlation", np.eye(len(sigma))), float)
            belief.covariance[3:, 3:] = correlation.reshape(len(sigma), -1) * np.outer(sigma, sigma)
    except (yaml.YAMLError, AttributeError, LookupError, TypeError, ValueError, RecursionError):
        raise InputError(
            f"{path}: not a file of parameters. It needs format, parameters (each with an estimate "
            "and a positive sigma of one length) and a correlation that fits them."
        ) from None
    if version != FORMAT:
        raise InputError(f"{path}: has format {version!r:.20}, and this release reads {FORMAT}.")
    is_symmetric = np.allclose(correlation, correlation.T, atol=1e-6)
    if not (is_symmetric and np.linalg.eigvalsh(correlation).min(initial=0.0) > -1e-9):
        raise InputError(f"{path}: its correlation is not symmetric and positive.")
    return belief


def _block(name: str, entry: dict[str, Sequence[float]]) -> Block:
    mean, sigma = (tuple(map(float, entry[key])) for key in ("estimate", "sigma"))
    if len(mean) != len(sigma) or not np.isfinite([*mean, *sigma]).all() or min(sigma) <= 0:
        raise ValueError(name)
    return Block(str(name), "", ("",) * len(mean), mean, sigma)
