import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jacsketch_sparse._losses import LOSSES, Multinomial
from jacsketch_sparse._losses.scalar import RoundedHinge

ALL = [*LOSSES.values(), Multinomial(4)]
SMOOTH = [loss for loss in ALL if loss.is_smooth]


def sample(loss, seed, size=2.0):
    rng = np.random.default_rng(seed)
    y = np.arange(12.0) % 4 if loss.width > 1 else np.resize([-1.0, 1, 1], 12)
    return y, size * rng.standard_normal((12, loss.width)), rng


@pytest.mark.parametrize("loss", [*SMOOTH, RoundedHinge(3.0)])
def test_derivatives_and_curvatures_match_differences(loss):
    y, z, rng = sample(loss, 0)
    move, s = 1e-6 * rng.standard_normal(z.shape), loss.derivatives(y, z)
    rise = loss.values(y, z + move) - loss.values(y, z - move)
    np.testing.assert_allclose(rise / 2, (s * move).sum(axis=1), atol=1e-13)
    bend = loss.derivatives(y, z + move) - loss.derivatives(y, z - move)
    np.testing.assert_allclose(bend / 2, loss.hessian_dot(y, s, move), atol=1e-13)
    assert ((bend / 2 * move).sum(1) <= 1.0001 * loss.smoothness * (move**2).sum(1)).all()


@given(st.sampled_from(ALL), st.integers(0, 999), st.floats(0, 200))
def test_fenchel_young_holds_with_equality_at_the_derivative(loss, seed, size):
    y, z, rng = sample(loss, seed, size)
    s = loss.derivatives(y, z)
    residual = loss.values(y, z) + loss.conjugates(y, s) - (s * z).sum(axis=1)
    np.testing.assert_allclose(residual, 0, atol=1e-12 * (1 + size**2))
    other = rng.standard_normal(z.shape)
    assert (loss.values(y, other) + loss.conjugates(y, s) - (s * other).sum(1) >= -1e-12).all()


@given(st.sampled_from(ALL), st.integers(0, 999), st.floats(0, 100))
def test_a_balanced_point_is_feasible(loss, seed, size):
    y, z, rng = sample(loss, seed, size)
    weights = rng.dirichlet(np.full(12, 0.5))
    balanced = loss.balance(y, loss.derivatives(y, z), weights)
    assert loss.contains(y, balanced * (1 - 1e-15)).all()
    assert np.abs(weights @ balanced).max() <= 1e-13 * (1 + size)


@pytest.mark.parametrize("loss", SMOOTH)
def test_the_best_constant_is_stationary(loss):
    y, _, rng = sample(loss, 1)
    weights = rng.dirichlet(np.ones(12))
    margins = np.tile(loss.best_constant(y, weights), (12, 1))
    np.testing.assert_allclose(weights @ loss.derivatives(y, margins), 0, atol=1e-14)
