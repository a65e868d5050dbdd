import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from attitude_estimation import rotations
from attitude_estimation.rotations import scalar

coordinate = st.floats(-1, 1)
axes = st.tuples(coordinate, coordinate, coordinate).filter(lambda v: np.linalg.norm(v) > 0.1)
# Near zero, near a half turn, and on both sides of where the series take over.
angles = st.sampled_from([0, 1e-12, 0.0199, 0.0201, 0.0499, 0.0501, np.pi - 1e-9]) | st.floats(
    0, 3.1
)
turns = st.builds(lambda axis, angle: tuple(angle * rotations.normalize(axis)), axes, angles)
algebras = pytest.mark.parametrize("algebra", [rotations, scalar], ids=["arrays", "tuples"])


def quaternion(turn):
    return tuple(Rotation.from_rotvec(turn).as_quat())


@algebras
@given(turn=turns)
def test_exponential_agrees_with_scipy_and_the_logarithm_undoes_it(algebra, turn):
    q = algebra.from_rotation_vector(turn)
    assert q == pytest.approx(quaternion(turn), abs=1e-15)
    for sign in (1, -1):
        assert algebra.to_rotation_vector(tuple(sign * np.array(q))) == pytest.approx(
            turn, abs=1e-14
        )


@algebras
@given(a=turns, b=turns, v=axes)
def test_a_product_turns_by_its_right_factor_first(algebra, a, b, v):
    product = algebra.multiply(quaternion(a), quaternion(b))
    expected = (Rotation.from_rotvec(a) * Rotation.from_rotvec(b)).apply(v)
    assert algebra.rotate(product, v) == pytest.approx(expected, abs=1e-14)
    assert np.array(algebra.to_matrix(product)) @ v == pytest.approx(expected, abs=1e-14)


@algebras
@given(start=turns, turn=turns)
def test_difference_is_about_the_reference_axes(algebra, start, turn):
    end = algebra.multiply(quaternion(turn), quaternion(start))
    assert algebra.difference(end, quaternion(start)) == pytest.approx(turn, abs=1e-13)


@given(turns)
def test_a_matrix_gives_back_its_quaternion(turn):
    q = rotations.from_matrix(Rotation.from_rotvec(turn).as_matrix())
    assert rotations.angle_between(q, quaternion(turn)) < 1e-14


@given(axes, axes, st.booleans())
def test_shortest_arc_joins_two_directions_even_opposite_ones(start, end, opposite):
    end = tuple(-2 * x for x in start) if opposite else end
    turned = scalar.rotate(scalar.shortest_arc(start, end), scalar.unit(start))
    assert turned == pytest.approx(scalar.unit(end), abs=1e-5)


def test_wahba_and_the_average_agree_with_scipy():
    rng = np.random.default_rng(1)
    reference, body, weights = rng.normal(size=(8, 3)), rng.normal(size=(8, 3)), rng.random(8)
    expected = Rotation.align_vectors(reference, body, weights)[0].as_quat()
    assert (
        rotations.angle_between(rotations.solve_wahba(reference, body, weights), expected) < 1e-12
    )
    q = rotations.normalize(rng.normal(size=(8, 4)))
    expected = Rotation.from_quat(q).mean(weights).as_quat()
    assert rotations.angle_between(rotations.average(q, weights), expected) < 1e-12
