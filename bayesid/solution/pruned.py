"""The pruned solution at second or third order, as a linear state space with its derivatives.

The states split into their parts of first, second and third order, `x`, `v` and `r`. With
`w = (x[t-1], e[t])` and `G` the first-order policy, the parts of every variable are

    g_w w
    G v[t-1] + g_ww[w, w] / 2 + g_σσ / 2
    G r[t-1] + g_ww[w, v[t-1]] + g_www[w, w, w] / 6 + g_wσσ w / 2

These are linear in `x`, `v`, `r` and the products `xx`, `xv` and `xxx`, which follow laws of the
same kind. A product of shocks is written as a Hermite polynomial plus terms of lower degree, so
that every innovation is unforecastable, and the moments are those of any linear state space. The
shocks are normal. The innovations are not, so only the first two moments come out.

Andreasen, Fernández-Villaverde and Rubio-Ramírez (2018), The pruned state-space system for
non-linear DSGE models, Review of Economic Studies 85. Mutschler (2015), Identification of DSGE
models: the effect of higher-order approximation and pruning, Journal of Economic Dynamics and
Control 56.
"""

import math
from functools import cache, reduce
from itertools import combinations_with_replacement, permutations, product

import numpy as np
from scipy import sparse

from bayesid.errors import NotApplicable
from bayesid.model.model import Model
from bayesid.solution.dual import Dual, join
from bayesid.solution.moments import DualStateSpace
from bayesid.solution.second_order import SecondOrder
from bayesid.solution.tensors import along, expected, mixed, outer, rows_of, times, transposed
from bayesid.solution.third_order import ThirdOrder

#: The most memory that the rank tests may need, in bytes.
MOST_MEMORY = 2e9

#: Rows that are polynomials. Each key names the arguments of its tensor: `w`, `v` or `r`.
type Polynomials = dict[str, Dual]
#: A product of states, then a Hermite polynomial of shocks: `(("x", 0), ("v", 1)), (2, 2)`.
type Term = tuple[tuple[tuple[str, int], ...], tuple[int, ...]]


def pruned_size(model: Model, order: int) -> tuple[int, int]:
    """How many states and innovations the pruned system has."""
    n, k = len(model.equations.states), len(model.equations.shocks)
    states, innovations = n + n + math.comb(n + 1, 2), k * (1 + n) + math.comb(k + 1, 2)
    if order == 3:
        states += n + n * n + math.comb(n + 2, 3)
        innovations += k * (n + math.comb(n + 1, 2)) + n * math.comb(k + 1, 2) + math.comb(k + 2, 3)
    return states, innovations


def require_affordable(model: Model, order: int) -> None:
    """Refuse a model whose pruned system would not fit in memory, before any work is done."""
    equations = model.equations
    n, k, count = len(equations.states), len(equations.shocks), len(model.estimated) + 1
    states, innovations = pruned_size(model, order)
    # A few points are held at once, each evaluated three times, with a derivative a parameter.
    system = 9 * (states + innovations) ** 2 + 30 * states * len(model.observables) ** 2
    tensors = (12 * len(equations.variables) + 3 * states) * (n + k) ** order
    # The spectrum inverts a few complex matrices for each frequency of a batch.
    batch = min(2 * states, 2**20 / max(count * states * len(model.observables), 1))
    needed = 8 * count * (system + tensors) + 80 * batch * states**2
    if needed > MOST_MEMORY:
        lower = "--order 2" if order == 3 else "--moments mean_only"
        raise NotApplicable(
            f"at order {order} the model's {n} states and {k} shocks become {states:,} and "
            f"{innovations:,}, which would need about {needed / 1e9:,.1f} GB with the derivatives "
            f"by {count - 1} parameters. The limit is {MOST_MEMORY / 1e9:g} GB.",
            f"use {lower}, or fix some parameters.",
            model.locate(),
        )


def pruned_system(solution: SecondOrder | ThirdOrder) -> DualStateSpace:
    """The observables less their means. The innovations start with the shocks, and end with any
    measurement errors.
    """
    second = solution.second if isinstance(solution, ThirdOrder) else solution
    first, k = second.first, len(second.first.solution.model.equations.shocks)
    states, observed = stationary_parts(solution)
    shocks, n = first.covariance[:k, :k], len(states[0]["w"].value)
    # The innovations of each order are scaled by states of the order below, so all are built.
    products = shocks.constant(np.ones((1, 1)))
    for order in range(1, len(states) + 1):
        layout = _layout(n, k, order)
        laws = join([layout.matrix(rows, shocks) for rows in _laws(states[:order])])
        count = 1 + len(laws.value)
        A, B = laws[:, 1:count], laws[:, count:]
        covariance = layout.covariance(shocks, products)
        if order < len(states):
            identity = A.constant(np.eye(count - 1))
            mean = (identity - A).inverse(first.evaluate.inverse) @ laws[:, :1]
            variance = DualStateSpace(A, B, A, B, covariance).state_covariance
            rows = [join([shocks.constant(np.ones((1, 1))), mean.T], 1)]
            products = join([*rows, join([mean, variance + mean @ mean.T], 1)])
    seen = reduce(Dual.__add__, (layout.matrix(part, shocks) for part in observed))
    C, errors = seen[:, 1:count], first.covariance[k:, k:]
    size, extra = len(covariance.value), len(errors.value)
    whole = covariance.constant(np.zeros((size + extra, size + extra)))
    for span, block in ((slice(size), covariance), (slice(size, None), errors)):
        whole.value[span, span], whole.tangent[:, span, span] = block.value, block.tangent
    B = join([B, B.constant(np.zeros((len(B.value), extra)))], 1)
    A = Dual(A.value.copy(), A.tangent.copy())  # contiguous, for the many products with it
    return DualStateSpace(A, B, C, join([seen[:, count:], first.system.D[:, k:]], 1), whole)


def stationary_parts(
    solution: SecondOrder | ThirdOrder,
) -> tuple[list[Polynomials], list[Polynomials]]:
    """By order, the parts of the states that have no unit root, and those of the observables."""
    second = solution.second if isinstance(solution, ThirdOrder) else solution
    first, model = second.first, second.first.solution.model
    states, k = list(model.equations.states), len(model.equations.shocks)
    basis, unit_roots = first.system.separating_basis()
    right, left = basis[:, unit_roots:], basis.inverse()[unit_roots:]
    n, whole = len(left.value), np.eye(len(states) + k)
    to_states, to_shocks = np.split(np.eye(n + k), [n])
    given = whole[:, : len(states)] @ right @ to_states
    given += right.constant(whole[:, len(states) :] @ to_shocks)

    def restated(tensor: Dual) -> Dual:
        """The rows of the stationary states and the observables, in the stationary `w`."""
        rows = join([mixed(left, tensor[states]), tensor[first.observed]])
        if tensor.value.ndim == 1:
            return rows
        drifting = rows.value[..., : len(states)] @ basis.value[:, :unit_roots]
        if np.abs(drifting).max(initial=0) > 1e-9 * np.abs(tensor.value).max(initial=0):
            raise NotApplicable(
                "beyond first order the observables depend on a unit root, so they have no mean.",
                "write the model in stationary variables, or use --order 1.",
                model.locate(),
            )
        return along(rows, *[given] * (tensor.value.ndim - 1))

    g_w, g_ww = restated(join([first.policy, first.impact], 1)), restated(second.quadratic)
    G, risk = g_w[:, :n], restated(second.risk[:, 0])
    parts = [{"w": g_w}, {"v": G, "ww": g_ww * 0.5, "": risk * 0.5}]
    if isinstance(solution, ThirdOrder):
        cubic, slopes = restated(solution.cubic), restated(solution.risk_slopes)
        parts.append({"r": G, "wv": g_ww[:, :, :n], "www": cubic * (1 / 6), "w": slopes * 0.5})
    own, observed = (
        [{key: tensor[rows] for key, tensor in part.items()} for part in parts]
        for rows in (slice(n), slice(n, None))
    )
    return own, observed


def _state_blocks(n: int, order: int) -> list[tuple[str, np.ndarray]]:
    """Each kind of state, with the indices of its factors. A higher order only appends."""
    kinds = ["x", "v", "xx", "r", "xv", "xxx"][: {1: 1, 2: 3, 3: 6}[order]]
    indices = {kind: combinations_with_replacement(range(n), len(kind)) for kind in kinds}
    return [
        (
            kind,
            np.array(list(np.ndindex(n, n) if kind == "xv" else found), int).reshape(-1, len(kind)),
        )
        for kind, found in indices.items()
    ]


def _laws(parts: list[Polynomials]) -> list[Polynomials]:
    """Today's value of each block of states."""
    by_name, laws = dict(zip("xvr", parts, strict=False)), []
    for kind, indices in _state_blocks(len(parts[0]["w"].value), len(parts)):
        law = {key: tensor[indices[:, -1]] for key, tensor in by_name[kind[-1]].items()}
        for factor in indices.T[:-1]:
            law = {f"w{key}": outer(parts[0]["w"][factor], tensor) for key, tensor in law.items()}
        laws.append(law)
    return laws


class _Layout:
    """The columns of the system: the constant, the states, and then the innovations."""

    def __init__(self, n: int, k: int, order: int) -> None:
        self.n, self.k = n, k
        states = [
            tuple(sorted(zip(kind, map(int, row), strict=True)))
            for kind, indices in _state_blocks(n, order)
            for row in indices
        ]
        terms: list[Term] = [(factors, ()) for factors in [(), *states]]
        #: For each degree in the shocks, the shocks' indices and the place of the states' product.
        self.innovations = []
        for degree in range(1, order + 1):
            count = (
                sum(len(x) for _, x in _state_blocks(n, order - degree)) if degree < order else 0
            )
            block = list(product(range(1 + count), combinations_with_replacement(range(k), degree)))
            terms += [(terms[place][0], shocks) for place, shocks in block]
            shocks = np.array([x for _, x in block], int).reshape(-1, degree)
            self.innovations.append((shocks, np.array([place for place, _ in block], int)))
        self.places = {term: place for place, term in enumerate(terms)}
        self._collectors: dict[tuple[str, ...], sparse.csr_array] = {}

    def matrix(self, polynomials: Polynomials, shocks: Dual) -> Dual:
        """The coefficients of the columns. `e₁e₂` is its Hermite polynomial plus `Σ₁₂`."""
        terms, e = list(polynomials.items()), slice(self.n, None)
        if "ww" in polynomials:
            terms.append(("", expected(polynomials["ww"][:, e, e], shocks)))
        if cubic := polynomials.get("www"):
            for axes in ((1, 2, 3), (2, 1, 3), (3, 1, 2)):
                terms.append(("w", expected(transposed(cubic, 0, *axes)[:, :, e, e], shocks)))
        rows = join([rows_of(tensor) for _, tensor in terms], 1)
        both = np.concatenate([rows.value[None], rows.tangent])
        collector = self._collector(tuple(key for key, _ in terms))
        sums = (collector @ both.reshape(math.prod(both.shape[:2]), both.shape[2]).T).T
        sums = sums.reshape(*both.shape[:2], len(self.places))
        return Dual(sums[0], sums[1:])

    def covariance(self, shocks: Dual, products: Dual) -> Dual:
        """Of the innovations. `products` is `E q q'`, for 1 and the states of the order below.

        Hermite polynomials of unlike degree are uncorrelated. Isserlis's theorem gives the rest.
        """
        size, start = sum(len(places) for _, places in self.innovations), 0
        result = shocks.constant(np.zeros((size, size)))
        for indices, places in self.innovations:
            pairings = (
                reduce(
                    times, (shocks[a[:, None], b] for a, b in zip(indices.T, order, strict=True))
                )
                for order in permutations(indices.T)
            )
            block = times(reduce(Dual.__add__, pairings), products[places[:, None], places])
            span = slice(start, start := start + len(places))
            result.value[span, span], result.tangent[:, span, span] = block.value, block.tangent
        return result

    def _collector(self, keys: tuple[str, ...]) -> sparse.csr_array:
        """Adds up the coefficients of the same product, whatever the order of its factors."""
        if keys not in self._collectors:
            axes = {name: [(name, i) for i in range(self.n)] for name in "xvr"}
            axes["w"] = axes["x"] + [("e", i) for i in range(self.k)]
            places = [
                self.places[
                    tuple(sorted(x for x in factors if x[0] != "e")),
                    tuple(sorted(i for name, i in factors if name == "e")),
                ]
                for key in keys
                for factors in product(*(axes[name] for name in key))
            ]
            entries = np.ones(len(places)), (np.array(places, int), np.arange(len(places)))
            self._collectors[keys] = sparse.csr_array(entries, (len(self.places), len(places)))
        return self._collectors[keys]


_layout = cache(_Layout)
