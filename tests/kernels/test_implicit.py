import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from jacsketch_sparse._kernels.implicit import run_point_saga, run_sdca
from support.data import KINDS
from support.eager import Twins, derivative

TYPES = [(v, i, s) for v in ("f4", "f8") for i in ("i4", "i8") for s in ("f4", "f8")]


def compare_lazy(twins, state="f8", l2=0.01, scaled=False):
    scale = twins.rng.uniform(0.2, 1, 45) if scaled else None
    factors = np.ones(45) if scale is None else scale
    rows, importance_weight = twins.rng.integers(32, size=150), twins.rng.uniform(0.5, 1.5, 32)
    run_point_saga(
        twins.bind(2, state, scale), rows, importance_weight, twins.A**2 @ factors, 0.5, 0.05, l2
    )
    twins.lazy(rows, importance_weight, 0.5, 0.05, l2, factors)
    twins.assert_equal(1e-9 if state == "f8" else 2e-4)


def compare_centred(twins, state="f8", threshold=0.0):
    scale = twins.rng.uniform(0.2, 1, 45) if threshold else None
    factors = np.ones(45) if scale is None else scale
    rows, workspace = twins.rng.integers(32, size=150), twins.bind(1, state, scale)
    run_sdca(workspace, rows, twins.A**2 @ factors, 15, 1.5, threshold, 0.1, np.empty(32))
    twins.centred(rows, 15, 1.5, threshold, 0.1, factors)
    twins.assert_equal(1e-9 if state == "f8" else 2e-4)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("values", "indices", "state"), TYPES)
def test_kernels_equal_the_eager_loops(kind, values, indices, state, instruction_set):
    compare_lazy(Twins(kind, values, indices), state)
    compare_centred(Twins(kind, values, indices), state)
    compare_centred(Twins(kind, values, indices), state, threshold=0.2)


@pytest.mark.parametrize("n_classes", [2, 4, 5, 8, 9, 16, 17, 20, 29, 77, 140])
@pytest.mark.parametrize("state", ["f4", "f8"])
def test_every_width_of_vector(n_classes, state, instruction_set):
    compare_lazy(Twins("multinomial", n_classes=n_classes), state)
    compare_centred(Twins("multinomial", n_classes=n_classes), state)
    compare_centred(Twins("multinomial", n_classes=n_classes), state, threshold=0.2)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("l2", [1e-10, 1e-5, 1, 100, 1e4])
@pytest.mark.parametrize("scaled", [False, True])
def test_lazy_updates_hold_for_any_penalty(kind, l2, scaled):
    compare_lazy(Twins(kind), l2=l2, scaled=scaled)


@given(
    st.sampled_from(["logistic", "multinomial"]),
    st.floats(-3, 6),
    st.floats(0, 60),
    st.integers(0, 99),
)
def test_a_step_of_any_length_lands_near_the_implicit_solution(kind, decades, size, seed):
    twins, i = Twins(kind, seed=seed), 30
    twins.x *= size
    h, z = 10**decades * twins.sq_norms[i], twins.A[i] @ twins.x + twins.b
    goal, y = z + h * twins.table[i], twins.y[i]
    run_sdca(twins.bind(1), np.full(1, i), twins.sq_norms, 10**decades / twins.v[i], 0)
    landed = twins.A[i] @ twins.state.coef + twins.b
    root = optimize.root(lambda z: z + h * derivative(kind, y, z) - goal, landed, tol=1e-13)
    assert np.abs(root.fun).max() < 1e-6
    exact = derivative(kind, y, root.x)
    assert np.abs(twins.state.table[i] - exact).max() <= 0.1 * np.abs(exact).max() + 1e-12
    assert twins.problem.loss.contains(twins.y, twins.state.table).all()
