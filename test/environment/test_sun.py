import erfa
import numpy as np
import pytest

from attitude_estimation import load_settings
from attitude_estimation.environment import sun_direction
from attitude_estimation.environment.timescales import terrestrial_time

ARCSEC = np.radians(1 / 3600)


@pytest.mark.parametrize(("radius", "speed"), [(0, 0), (6.9e6, 7600), (3.8e8, 1000)])
def test_the_sun_from_a_moving_spacecraft_is_where_erfa_sees_it(radius, speed):
    random = np.random.default_rng(0)
    for time in random.integers(1.0e18, 2.0e18, 5):
        position, velocity = random.normal(size=(2, 3)) * [[radius], [speed]] / np.sqrt(3)
        observer = erfa.apcs13(*terrestrial_time(time), np.array((position, velocity), erfa.dt_pv))
        expected = erfa.ab(-observer["eh"], observer["v"], observer["em"], observer["bm1"])
        seen = sun_direction([time], load_settings(), position, velocity)[0]
        assert erfa.sepp(seen, expected) < 0.02 * ARCSEC
