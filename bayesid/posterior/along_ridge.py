"""Coordinates that follow a bent ridge.

With `ξ` the position along the ridge, `u = m(ξ) + L(ξ) z`, where `m` is the mode given `ξ` and `L`
the Cholesky factor of the inverse Hessian there. Both are found by Newton's method at points along
the ridge, and interpolated by sparse Chebyshev polynomials. The Jacobian is `det L(ξ)`.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from bayesid.autodiff.graph import Matrix
from bayesid.posterior.coordinates import Affine
from bayesid.posterior.modes import (
    Density,
    Geometry,
    Mode,
    climb,
    longest_first,
    most_central,
    walk,
)

#: Every term slows each of the sampler's steps, and the fit's cost grows as their square.
_HIGHEST_DEGREE, _MOST_TERMS = 28, 150
#: The fit ends after this many terms that did not lower its error.
_PATIENCE = 25


@dataclass(frozen=True)
class ChebyshevFit:
    #: A row for each term: its degree in each variable.
    degrees: np.ndarray
    #: A row for each term and a column for each output.
    coefficients: np.ndarray
    #: Nine in ten points that were left out of the fit would miss it by less.
    error: float

    def __call__(self, x: Matrix) -> Matrix:
        table, twice = [x * 0.0 + 1.0, x], 2.0 * x
        while len(table) <= self.degrees.max():
            table.append(twice * table[-1] - table[-2])
        values = x.graph.beside(*table).T
        terms = x.graph.constant(np.ones(len(self.degrees)))
        for k, degrees in enumerate(self.degrees.T):
            terms = terms * (np.eye(len(table))[degrees] @ values[:, k])
        return self.coefficients.T @ terms


def fit_polynomial(points: np.ndarray, values: np.ndarray, tolerance: float) -> ChebyshevFit:
    """Add terms greedily until the error is within `tolerance`. Points lie in [-1, 1]^d.

    It keeps the number of terms with the least leave-one-out error. Each candidate's column is
    kept orthogonal to the chosen ones, so a term costs two rank-one updates.
    """
    count, dimension = points.shape
    table = chebvander(points, _HIGHEST_DEGREE)

    def columns(terms: list[tuple[int, ...]]) -> np.ndarray:
        return table[:, np.arange(dimension), np.array(terms)].prod(axis=2)

    chosen: list[tuple[int, ...]] = []
    basis, residuals, errors = np.empty((count, 0)), values[:, values.any(axis=0)], list[float]()
    terms = [(0,) * dimension]
    rest = columns(terms)
    inner = rest.T @ residuals
    while len(chosen) <= min(count / 2, _MOST_TERMS):
        lengths = np.sqrt(np.einsum("ij,ij->j", rest, rest))
        best = int(np.argmax(np.linalg.norm(inner, axis=1) * (lengths > 1e-7) / (lengths + 1e-9)))
        if lengths[best] <= 1e-7:
            break
        chosen.append(terms[best])
        column = rest[:, best] - basis @ (basis.T @ rest[:, best])
        column /= np.linalg.norm(column)
        basis, shares, fitted = np.column_stack([basis, column]), column @ rest, column @ residuals
        residuals -= np.outer(column, fitted)
        rest -= np.outer(column, shares)
        # The update loses digits as the residuals shrink, so it is made afresh now and then.
        inner = inner - np.outer(shares, fitted) if len(chosen) % 8 else rest.T @ residuals
        left_out = np.linalg.norm(residuals, axis=1) / np.maximum(1 - (basis**2).sum(axis=1), 1e-9)
        errors.append(np.quantile(left_out, 0.9))
        if errors[-1] < tolerance or len(errors) - np.argmin(errors) > _PATIENCE:
            break
        if new := sorted(_neighbours(terms[best]) - set(terms)):
            added = columns(new)
            for _ in range(2):
                added -= basis @ (basis.T @ added)
            terms, rest = terms + new, np.hstack([rest, added])
            inner = np.vstack([inner, added.T @ residuals])
    chosen = chosen[: int(np.argmin(errors)) + 1]
    return ChebyshevFit(np.array(chosen), np.linalg.lstsq(columns(chosen), values)[0], min(errors))


def _neighbours(term: tuple[int, ...]) -> set[tuple[int, ...]]:
    """Two degrees up as well as one, since a symmetric function has every other term zero."""
    steps = np.vstack([np.zeros(len(term), int), np.eye(len(term), dtype=int)])
    near = (np.array(term) + steps[:, None] + steps).reshape(-1, len(term))
    return {tuple(row) for row in near.tolist() if max(row) <= _HIGHEST_DEGREE}


#: A ridge is followed until its log density has fallen by this much, or it meets a wall.
_DEPTH = 11.0
#: The longest step along it, and the largest error of a fit that is good all along, both in sds.
_STEP, _GOOD_FIT = 0.15, 0.3


@dataclass(frozen=True)
class AlongRidge:
    """`u = m(ξ) + L(ξ) z`: ξ runs along the ridge, `m` is the mode given ξ, `L` the spread there.

    `shape` gives `m`, the log of `L`'s diagonal and `L`'s lower triangle, all in units of `plane`.
    """

    plane: Affine
    #: ξ's mean and standard deviation.
    position: Affine
    #: The middle and half-width of the range of ξ that was followed.
    extent: np.ndarray
    shape: ChebyshevFit
    #: Whether it was followed to its ends, and the polynomials keep close to it.
    is_whole: bool

    @property
    def dimension(self) -> int:
        return len(self.position.centre)

    def __call__(self, x: Matrix) -> tuple[Matrix, Matrix]:
        d = self.dimension
        k, z = x.rows - d, x[d:]
        along, stretch = self.position(x[:d])
        shape = self.shape((along - self.extent[0]) * (1 / self.extent[1]))
        mode, log_diagonal, lower = shape[:k], shape[k : 2 * k], shape[2 * k :].reshape(k, k)
        across = mode + log_diagonal.apply("exp") * z + lower @ z
        u, volume = self.plane(x.graph.stack(along, across))
        return u, log_diagonal.sum() + (stretch + volume)


def follow_ridge(
    density: Density,
    geometry: Geometry,
    bent: np.ndarray,
    draws: np.ndarray | None,
    rng: np.random.Generator,
) -> AlongRidge | None:
    """Coordinates that follow the directions numbered `bent`, or None if they cannot be.

    `draws` from a nearby posterior fill the space between the axes when there are several.
    """
    start, held = _start_clear_of_walls(density, geometry, bent)
    if not start.converged and draws is not None:  # the centre itself may be on a wall
        inside = replace(geometry, centre=most_central(draws))
        start, held = _start_clear_of_walls(density, inside, bent)
    if not start.converged:
        return None
    labels = geometry.labels[held]
    tangents = geometry.tangents(held)
    sides = [_to_the_end(density, start, way * t) for t in tangents for way in (1, -1)]
    axes = [ahead + behind for ahead, behind in zip(sides[::2], sides[1::2], strict=True)]
    if min(map(len, axes)) < 4:
        return None
    moments = [_moments(modes, label, start) for modes, label in zip(axes, labels, strict=True)]
    modes = [start, *(mode for axis in axes for mode in axis)]
    if len(held) > 1:
        modes += _between_axes(density, start, modes, labels, tangents, draws, rng)

    # Thin axes come last, so that the triangular factor lets them follow the others.
    plane = Affine(start.point, np.hstack([tangents.T, longest_first(start.axes)]))
    to_plane = np.linalg.inv(plane.axes / np.linalg.norm(plane.axes, axis=0))
    to_plane /= np.linalg.norm(plane.axes, axis=0)[:, None]
    places = np.array([to_plane @ (mode.point - start.point) for mode in modes])
    along, across = np.split(places, [len(held)], axis=1)
    upper = np.linalg.qr([(to_plane[len(held) :] @ mode.axes).T for mode in modes], mode="r")
    diagonal = np.diagonal(upper, axis1=1, axis2=2)
    lower = np.tril(np.swapaxes(upper, 1, 2) * np.sign(diagonal)[:, None, :], -1)
    extent = np.array([along.max(axis=0) + along.min(axis=0), np.ptp(along, axis=0)]) / 2
    values = np.hstack([across, np.log(np.abs(diagonal)), lower.reshape(len(modes), -1)])
    shape = fit_polynomial((along - extent[0]) / extent[1], values, tolerance=0.03)
    means, spreads = np.array(moments).T
    is_whole = shape.error < _GOOD_FIT and all(_has_ended(density, [start, *x]) for x in sides)
    return AlongRidge(plane, Affine(means, np.diag(spreads)), extent, shape, is_whole)


def _start_clear_of_walls(
    density: Density, geometry: Geometry, bent: np.ndarray
) -> tuple[Mode, np.ndarray]:
    """The mode across the ridge, and the directions that are held for it.

    A wide direction that rises until it meets a wall has no mode, so it is followed as well.
    """
    while True:
        start = climb(density, geometry.centre, geometry.across(bent))
        free = np.setdiff1d(np.arange(geometry.wide), bent)
        if start.converged or not free.size:
            return start, bent
        tangents = geometry.tangents(np.arange(geometry.wide))[free]
        rises = np.abs(tangents @ density.with_gradient(start.point)[1])
        bent = np.union1d(bent, free[np.argmax(rises)])


def _to_the_end(density: Density, start: Mode, direction: np.ndarray) -> list[Mode]:
    modes, highest = [], start.log_mass
    for mode in walk(density, start, direction, longest=_STEP, roughly=True):
        modes.append(mode)
        highest = max(highest, mode.log_mass)
        if mode.log_mass < highest - _DEPTH:
            break
    return modes


def _has_ended(density: Density, modes: list[Mode]) -> bool:
    """Whether a walk ended in the tail or at a wall, and not because it lost the ridge."""
    if modes[-1].log_mass < max(mode.log_mass for mode in modes) - _DEPTH:
        return True
    way = modes[-1].point - modes[-min(len(modes), 2)].point
    return not np.isfinite(density(modes[-1].point + 8 * way))


def _moments(modes: list[Mode], label: np.ndarray, start: Mode) -> tuple[float, float]:
    """The mean and standard deviation of a label, by Laplace's approximation along one axis."""
    place, mass = np.array(sorted((label @ (m.point - start.point), m.log_mass) for m in modes)).T
    weights = np.exp(mass - mass.max()) * np.gradient(place)
    mean = np.average(place, weights=weights)
    return mean, np.sqrt(np.average((place - mean) ** 2, weights=weights))


def _between_axes(
    density: Density,
    start: Mode,
    on_axes: list[Mode],
    labels: np.ndarray,
    tangents: np.ndarray,
    draws: np.ndarray | None,
    rng: np.random.Generator,
) -> list[Mode]:
    """Modes on rays from the centre, toward draws where there are some."""
    rays = min(4 * len(labels) ** 2, 80)
    if draws is None:
        aims = rng.standard_normal((rays, len(labels)))
    else:
        aims = (rng.permutation(draws)[:rays] - start.point) @ labels.T
    floor = max(mode.log_mass for mode in on_axes) - _DEPTH
    modes = []
    for aim in aims / np.linalg.norm(aims, axis=1, keepdims=True):
        for count, mode in enumerate(
            walk(density, start, aim @ tangents, longest=0.5, roughly=True)
        ):
            modes += [mode] * (count >= 3)
            if mode.log_mass < floor:
                break
    return modes
