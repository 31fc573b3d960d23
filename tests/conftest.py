from pathlib import Path

import pytest

import bayesid


@pytest.fixture(scope="session")
def reference_data():
    return Path(__file__).parent / "reference" / "an_schorfheide_200.csv"


@pytest.fixture(scope="session")
def diagnosis():
    """Every check on An-Schorfheide."""
    return bayesid.diagnose(bayesid.load("an_schorfheide"), random_seed=1, progressbar=False)
