"""The general theorem's constants for any sketch and W, from their definitions."""

from __future__ import annotations

import numpy as np

from .._sketching.draw import Draw
from .._sketching.weight import Weight
from .._utils import memory
from ..sketches import Gaussian, Sketch
from .minibatch import Ingredients
from .smoothness import Kind, Labelled, Smoothness


def general_ingredients(smoothness: Smoothness, sketch: Sketch, W: Weight) -> Ingredients:
    """Return κ and ρ, and the bounds on 𝓛₁ and 𝓛₂ that ‖∇F(x) − ∇F(x*)‖²_{D⁻¹} ≤ 2n (f − f*) gives.

    With D = diag(L_i) and M = E[θ² Π e eᵀ Πᵀ], those are λ_max(D^½ M D^½) / n and
    n λ_max(D^½ E[H] D^½). A sketch with too many outcomes to list is sampled.
    """
    n = W.n
    memory.require(64 * n * n, f"The theory of a general sketch of {n:,} rows", "Use fewer rows.")
    root, ones = W.root(), np.ones(n)
    kind: Kind = "exact"
    if isinstance(sketch, Gaussian):
        inverse = np.linalg.inv(root @ root)
        mean_core = sketch.size / n * inverse
        # The moments of a uniformly random projection of W^½ e.
        spread = n * (n - sketch.size) / (sketch.size * max(n - 1, 1) * (n + 2))
        moment = spread * W.row_sums.sum() * inverse
        moment += (1 + spread * (n - 2) / n) * np.outer(ones, ones)
    else:
        outcomes = sketch._outcomes(W)
        if outcomes is None:
            kind, outcomes = "estimate", _sample(sketch, W)
        mean_core, moment = np.zeros((2, n, n))
        for draw, probability in outcomes:
            block, core = np.ix_(draw.rows, draw.rows), draw.core(W)
            direction = draw.theta * core @ W.row_sums[draw.rows]
            mean_core[block] += probability * core
            moment[block] += probability * np.outer(direction, direction)

    lengths = np.outer(np.sqrt(smoothness.rows), np.sqrt(smoothness.rows))
    bounded: Kind = "bound" if kind == "exact" else kind
    kappa = float(np.linalg.eigvalsh(root @ mean_core @ root)[0])
    rho = float(np.linalg.eigvalsh(root @ (moment - 1) @ root)[-1])
    return Ingredients(
        Labelled(float(np.linalg.eigvalsh(lengths * moment)[-1]) / n, bounded),
        Labelled(float(np.linalg.eigvalsh(lengths * mean_core)[-1]) * n, bounded),
        Labelled(kappa if kappa > 1e-13 else 0.0, kind),
        Labelled(max(rho, 0.0), kind),
    )


def _sample(sketch: Sketch, W: Weight) -> list[tuple[Draw, float]]:
    count = max(2000, 30 * sketch._steps_per_epoch())
    return [(draw, 1 / count) for draw in sketch._drawer(W)(np.random.default_rng(0), count)]
