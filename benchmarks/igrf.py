"""IGRF-14 at many points, beside ppigrf."""

from datetime import datetime, timezone

import numpy as np
import ppigrf

from attitude_estimation.environment.geomagnetism import FieldModel
from attitude_estimation.evaluation.report import Table, number
from attitude_estimation.samples import NANOSECONDS, Floats
from attitude_estimation.settings import load_settings
from benchmarks.timing import best_of, per_unit, ratios

POINTS = 10_000
DATE = datetime(2025, 1, 1, tzinfo=timezone.utc)


def run() -> list[Table]:
    rng = np.random.default_rng(0)
    radius = rng.uniform(6.6e6, 7.4e6, POINTS)
    colatitude, longitude = np.arccos(rng.uniform(-1, 1, POINTS)), rng.uniform(-3, 3, POINTS)
    east = np.stack([-np.sin(longitude), np.cos(longitude), 0 * longitude], axis=1)
    level = np.sin(colatitude)
    up = np.stack([level * east[:, 1], -level * east[:, 0], np.cos(colatitude)], axis=1)
    positions = radius[:, None] * up
    spherical = radius / 1e3, np.degrees(colatitude), np.degrees(longitude)
    stamps = np.full(POINTS, int(DATE.timestamp()) * NANOSECONDS)
    model = FieldModel(load_settings(None, {"field.degree": 13}).field)

    def ours() -> Floats:
        return model.at(stamps, positions)

    def theirs() -> Floats:
        return ppigrf.igrf_gc(*spherical, DATE.replace(tzinfo=None))

    axes = np.array([up, np.cross(east, up), east])
    gap = np.abs(np.einsum("kn,kni->ni", np.array(theirs())[:, 0], axes) - 1e9 * ours()).max()
    cost = best_of({f: lambda f=f: per_unit(f, POINTS) for f in (ours, theirs)})
    note = (
        f"{POINTS:,} points in low orbit, degree 13: {number(1e6 * cost[ours], 3)} us a point "
        f"against {number(1e6 * cost[theirs], 3)} us. The largest difference is {gap:.1g} nT."
    )
    return [ratios("IGRF", {"ppigrf / ours, in batch": cost[theirs] / cost[ours]}, note)]
