from collections import Counter

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from jacsketch_sparse._kernels import draws


def test_every_order_is_equally_likely():
    counts = Counter()
    for seed in np.random.default_rng(0).integers(2**63, size=6000):
        rows = np.arange(4)
        draws.shuffle(rows, seed)
        counts[tuple(rows)] += 1
    assert len(counts) == 24
    assert stats.chisquare(list(counts.values())).pvalue > 1e-3


def test_a_block_shuffle_keeps_rows_in_their_block():
    rows = np.arange(103)
    draws.shuffle(rows, 1, 10)
    np.testing.assert_array_equal(rows // 10, np.arange(103) // 10)
    assert sorted(rows) == list(range(103)) != list(rows)


def test_dealt_visits_follow_the_rates_to_within_one():
    rng = np.random.default_rng(0)
    weights, scores = rng.random(50) * (np.arange(50) > 4), rng.random(50)
    visit_remainder, out, visits = rng.random(50, np.float32), np.empty(200, np.intp), np.zeros(50)
    for _ in range(20):
        count = draws.systematic_sample(weights, scores, 0.3, 2.5, visit_remainder, out)
        visits += np.bincount(out[:count], minlength=50)
    assert np.abs(visits - 20 * (0.3 + 2.5 * scores) * (weights > 0)).max() <= 1


@given(st.integers(0, 999), st.integers(1, 40))
def test_an_alias_table_holds_its_probabilities(seed, n):
    p = np.random.default_rng(seed).dirichlet(np.full(n, 0.3))
    keep, alias = draws.alias_table(p)
    np.testing.assert_allclose((keep + np.bincount(alias, 1 - keep, n)) / n, p, atol=1e-14)
    chosen = np.empty(20_000, np.intp)
    draws.choose(keep, alias, chosen, seed)
    np.testing.assert_allclose(np.bincount(chosen, minlength=n) / len(chosen), p, atol=0.02)
