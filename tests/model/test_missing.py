"""The rule in a sample's gaps."""

import numpy as np
import pytest

from bayesid.model.missing import missing_pattern

T = np.arange(200)


def pattern(*seen):
    return missing_pattern(np.where(np.column_stack(seen), 1.0, np.nan), "ab"[: len(seen)])


def test_ragged_edges_scattered_gaps_and_weekends_hide_nothing():
    assert pattern(T >= 40, T < 190) is None
    assert pattern(T % 7 < 5) is None
    assert pattern((T % 4 == 0) | (T > 120)) is None
    rng = np.random.default_rng(0)
    for share in np.linspace(0.3, 0.95, 30):
        assert pattern(*(rng.random((2, 200)) < share)) is None


@pytest.mark.parametrize(
    ("seen", "words"),
    [
        ((T % 4 == 3, T >= 0), "a is seen every 4th period"),
        (
            ((T % 12 == 0) & (T != 48), T % 3 == 0),
            "a is seen every 12th period; b is seen every 3rd",
        ),
        ((T % 2 == 0, T % 2 == 1), "a and b are never seen together"),
        ((T % 4 < 2, T >= 0), "a is seen in 2 of every 4 periods"),
        ((T < 0, T >= 0), "a is never seen"),
    ],
)
def test_regular_gaps_hide_the_products_that_the_sample_lacks(seen, words):
    found = pattern(*seen)
    assert words in found.description
    for i, j, lag in np.ndindex(2, 2, 25):
        assert found.shows("ab"[i], "ab"[j], lag) == (seen[i][lag:] & seen[j][: 200 - lag]).any()


def test_series_that_never_meet():
    successive = pattern(T < 100, T >= 100)
    assert successive.shows("a", "a", 1) and not successive.shows("b", "a", 1)
    either = np.random.default_rng(0).random(200) < 0.5
    alternate = pattern(either, ~either)
    assert alternate.description == "a and b are never seen together"
    assert alternate.shows("b", "a", 1) and not alternate.shows("b", "a", 0)


@pytest.mark.parametrize("seed", range(20))
def test_irregular_gaps_hide_exactly_the_short_lags_that_the_sample_lacks(seed):
    rng = np.random.default_rng(seed)
    seen = np.isin(T, np.cumsum(rng.integers(2 + seed % 4, 4 + seed % 7 + seed % 4, 15)))
    found = pattern(seen)
    for lag in range(13):
        assert found.shows("a", "a", lag) == (seen[lag:] & seen[: 200 - lag]).any()
