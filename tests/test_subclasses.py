"""Samplings and sketches of a user's own."""

import numpy as np
import pytest

from jacsketch_sparse import jacsketch, theory
from jacsketch_sparse.samplings import Family, Nice, Sampling
from jacsketch_sparse.sketches import Finite, Gaussian, Sketch
from support.data import fit_and_check, make
from support.schemes import SKETCHES, Ridge

N = 12
X, Y = make(n=N, d=5)
RING = [[i, (i + 1) % N] for i in range(N)]
PAIRS = [np.eye(N)[:, [i]] + sign * np.eye(N)[:, [j]] for i, j in RING for sign in (1, -1)]


def subclass(base, **methods):
    return type("Mine", (base,), {"n": N, **methods})()


def listing(base, outcomes):
    return subclass(base, support=lambda self: iter(outcomes))


@pytest.mark.parametrize(
    ("mine", "same", "kind"),
    [
        (listing(Sampling, [(C, 1 / N, N / 2) for C in RING]), Family(RING), "exact"),
        (
            subclass(Sampling, draw=lambda self, rng: (rng.choice(N, 3, replace=False), N / 3)),
            Nice(N, 3),
            "estimate",
        ),
        (listing(Sketch, [(S, 0.5 / N) for S in PAIRS]), Finite(PAIRS), "exact"),
        (
            subclass(Sketch, draw=lambda self, rng: (rng.normal(size=(N, 4)), N / 4)),
            Gaussian(N, 4),
            "estimate",
        ),
    ],
)
def test_it_has_the_constants_of_its_twin_and_converges(mine, same, kind):
    found, expected = (theory.constants(X, l2=0.1, sketch=s) for s in (mine, same))
    assert found.kinds["kappa"] == found.kinds["rho"] == kind
    exact = kind == "exact"
    assert found.complexity == pytest.approx(expected.complexity, rel=1e-9 if exact else 0.3)
    fit_and_check(X, Y, {"sketch": mine}, l2=0.1)
    assert len(mine.draw(np.random.default_rng(0))) == 2


def test_a_support_need_not_be_uniform():
    outcomes = [
        (range(N), 0.5, 1),
        *(([i], 0.25 / 6, 12) for i in range(6)),
        (range(6, N), 0.25, 2),
    ]
    fit_and_check(X, Y, {"sampling": listing(Sampling, outcomes)}, l2=0.1)


@pytest.mark.parametrize(
    ("mine", "message"),
    [
        (subclass(Sampling), "support"),
        (subclass(Sketch), "support"),
        (listing(Sampling, [(C, 1 / N, 1) for C in RING]), "biased"),
        (listing(Sampling, [([0, N], 1, 1)]), "distinct rows from 0 to 11"),
        (listing(Sampling, [([0], 1)]), "must yield"),
        (subclass(Sampling, draw=lambda self, rng: ([-1], N)), "distinct rows"),
        (subclass(Sampling, draw=lambda self, rng: [0, 1]), "a pair"),
        (subclass(Sampling, draw=lambda self, rng: ([rng.integers(N)], 1)), "biased"),
        (subclass(Sketch, draw=lambda self, rng: (rng.normal(size=N), 1)), "biased"),
        (subclass(Sketch, draw=lambda self, rng: (np.ones(3), 1)), "rows"),
    ],
)
def test_a_mistake_is_named(mine, message):
    with pytest.raises((TypeError, ValueError), match=message):
        theory.constants(X, sketch=mine)


@pytest.mark.parametrize("name", ["uniform", "2-nice", "ring", "averaged ragged blocks", "finite"])
def test_jacsketch_finds_the_theorems_step(name):
    ridge = Ridge()
    L_i = [ridge.smoothness([i]) for i in range(7)]
    options = {"step_size": "theory", "n_steps": 8000, "sketch": SKETCHES[name]}
    last = jacsketch(ridge.gradients, np.zeros(3), L_i=L_i, mu=ridge.l2, **options)
    np.testing.assert_allclose(last.x, ridge.optimum, atol=1e-4)
    with pytest.raises(ValueError, match="needs the constants L_i and mu"):
        jacsketch(ridge.gradients, np.zeros(3), **options)


def test_empty_sets_are_allowed():
    mine = subclass(Sampling, draw=lambda self, rng: (np.flatnonzero(rng.random(N) < 0.1), 10))
    fit_and_check(X, Y, {"sampling": mine}, l2=0.1)


def test_a_sketch_is_given_the_weight_and_its_theta_is_checked():
    def drawing(theta):
        return subclass(Sketch, draw=lambda self, rng, *, W: (np.diag(W)[rng.integers(N)], theta))

    assert theory.constants(X, sketch=drawing(N), W=np.ones(N)).kappa == pytest.approx(1 / N, 0.3)
    with pytest.raises(ValueError, match="biased"):
        theory.constants(X, sketch=drawing(1.2 * N), W=np.ones(N))
