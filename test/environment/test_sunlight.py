import numpy as np
import pytest

from attitude_estimation.environment.earth import MEAN_RADIUS
from attitude_estimation.environment.sunlight import (
    SUN_RADIUS,
    earthshine,
    sun_above_limb,
    unshaded_share,
)
from attitude_estimation.rotations import normalize

GROUND = normalize(np.random.default_rng(0).normal(size=(200_000, 3)))


def summed_over_the_ground(position, sun, normal, least_cosine):
    rays = GROUND * MEAN_RADIUS - position
    squares, rays = np.sum(rays**2, axis=1), normalize(rays)
    seen = np.maximum(-np.sum(GROUND * rays, axis=1), 0) * (rays @ normal > least_cosine)
    radiance = np.maximum(GROUND @ sun, 0) / np.pi
    return 4 * np.pi * MEAN_RADIUS**2 * np.mean(radiance * seen * (rays @ normal) / squares)


@pytest.mark.parametrize(("altitude", "tolerance"), [(5e5, 0.02), (2e6, 0.015), (3.6e7, 0.001)])
def test_earthshine_is_the_sum_over_the_lit_ground(altitude, tolerance):
    random = np.random.default_rng(1)
    for _ in range(10):
        up, sun, normal = normalize(random.normal(size=(3, 3)))
        scene = (up * (MEAN_RADIUS + altitude), sun, normal, 0.1)
        reading = np.dot(earthshine(*scene, 1.0, (0, 0, 0))[0], normal)
        assert reading == pytest.approx(summed_over_the_ground(*scene), abs=tolerance)


def test_from_afar_the_full_earth_shines_as_lamberts_sphere():
    light, _ = earthshine((0, 0, 1000 * MEAN_RADIUS), (0, 0, 1), (0, 0, -1), 0.0, 1.0, (0, 0, 0))
    assert light == pytest.approx((0, 0, -2 / 3 * 1e-6), abs=5e-9)


def test_half_the_sun_shows_at_the_edge_of_the_shadow():
    above = sun_above_limb((-3e6, MEAN_RADIUS, 0), (1, 0, 0))
    shares = [unshaded_share(above + k * SUN_RADIUS) for k in (-2, -1, 0, 1, 2)]
    assert shares == pytest.approx([0, 0, 0.5, 1, 1], abs=1e-9)
