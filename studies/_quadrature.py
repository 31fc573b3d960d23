"""The Kullback-Leibler distance on a fixed rule, as Qu and Tkachenko compute it."""

import numpy as np

from bayesid import Model
from bayesid.equivalence.distance import process_of
from bayesid.equivalence.divergence import excess


def gauss_legendre(nodes: int) -> np.ndarray:
    return np.pi * np.array(np.polynomial.legendre.leggauss(nodes))


def by_a_rule(model: Model, rival: Model, nodes: np.ndarray, weights: np.ndarray) -> float:
    """The distance from our spectra, on fixed nodes in (-π, π)."""
    own, theirs = (process_of(x).transfer(nodes) for x in (model, rival))
    ratios = np.linalg.eigvals(np.linalg.solve(theirs @ theirs.conj().mT, own @ own.conj().mT))
    return float(weights @ excess(ratios.real).sum(axis=1) / (4 * np.pi))
