import numpy as np

from attitude_estimation.settings import load_settings, override
from attitude_estimation.simulation import simulate


def drawn(settings, seed=None):
    errors = {}
    simulate(settings, seed, errors=errors)
    return errors["star_tracker2.drift"]


def test_runs_share_the_sizes_of_their_errors_and_not_the_draws():
    scenario = load_settings("imager", {"simulation.duration": 1})
    first, second = drawn(scenario, 1), drawn(scenario, 2)
    assert (first != second).all()
    np.testing.assert_array_equal(drawn(override(scenario, {"simulation.seed": 2})), second)
    larger = override(
        scenario, {"star_tracker2.drift_sigma": 3 * scenario.star_tracker2.drift_sigma}
    )
    np.testing.assert_allclose(drawn(larger, 2), 3 * second)
