"""The adapter for a sample with regressors, breaks in variances or a given initial state.

Such a sample is not stationary, so no spectrum describes it. Its distribution is fixed by each
value's prediction from the earlier ones, and by that prediction's variance `F`. Let `v` be the
prediction errors on fixed samples: the point's mean path, and some paths drawn around it. Then

    ρ = (v of the mean path / √F₀,  v of the drawn paths / √(F₀ times their number),  log F / √2)

is the same at two points just if their distributions are, and the Gram matrix of its derivatives is
the sample's Fisher information (Harvey 1989, section 3.4.6). Only the part from the drawn paths has
a Monte Carlo error, of a few percent.

The checks get a static model: a few standard normal observables, whose means are projections of
`ρ / √T`. Those keep all that moves `ρ` at the point, and random directions keep two other points
apart with probability one. So `T` of its periods teach what the sample does, and more of them stand
for independent samples with the same regressors.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from scipy import linalg

from bayesid.autodiff.graph import Graph, Matrix
from bayesid.errors import InputError, NotApplicable
from bayesid.model.given import Given
from bayesid.model.model import Estimation, Model
from bayesid.model.restrictions import Restrictions
from bayesid.model.rule import DecisionRule, GivenRule
from bayesid.model.steady_state import SolverFailure
from bayesid.model.symbols import stderr_name
from bayesid.observables.compiled import GraphStateSpace
from bayesid.observables.compiled_law import CompiledLaw
from bayesid.observables.given_rule import Solve, with_differences
from bayesid.solution.first_order import Solution
from bayesid.solution.restrictions import broken_restriction
from bayesid.solution.sample_law import SampleLaw
from bayesid.solution.stationary_form import Differenced

#: The drawn paths have at least this many periods in all, for an error of about 2% in the
#: information. Several paths serve an effect that lasts only a few periods.
_DRAWN_PERIODS, _FEWEST_PATHS = 6400, 16
#: Directions beyond one for each parameter. One would do, and more measure distances better.
_SPARE = 8
#: Rounding in the filter and in its differences stays below this share of a prediction's sd.
_ROUNDING = 1e-9
#: Filtering the drawn paths takes about as long as this many calls of a small function.
_COST = 10.0


type InGraph = Callable[[Graph, Solution, Mapping[str, Matrix]], GraphStateSpace]


def static_form(model: Model, solve: Solve, in_graph: InGraph) -> Differenced:
    """The static model that has the same equivalent points and the same information."""
    given, summary = model.estimation.conditions, _Summary(model, solve, in_graph)
    observables = tuple(f"sample.{i + 1}" for i in range(len(summary.projection)))
    shocks = tuple(f"noise.{y}" for y in observables)
    sizes = dict.fromkeys(map(stderr_name, shocks), 1.0)
    rule = GivenRule(
        observables,
        shocks,
        (),
        (model.equations.whole_file,),
        function=summary,
        state_names=(),
        inputs=frozenset(filter(model.uses, model.parameters)),
        kind=f"judged on its sample's {given}",
        cost=getattr(model.equations, "cost", 1.0) + _COST,
        least_effect=getattr(model.equations, "least_effect", _ROUNDING),
    )
    form = replace(
        model,
        equations=rule,
        parameters=(*model.parameters, *sizes),
        calibration={**model.point, **model.calibration, **sizes},
        observables=observables,
        chosen=model.estimated,
        bounds={name: model.support(name) for name in model.estimated},
        restrictions=Restrictions(),
        estimation=Estimation(nobs=summary.periods),
        trends={},
        missing=None,
    )
    note = (
        f"Identification is given the {given} of these {summary.periods} periods. A "
        "longer sample stands for independent repeats of them."
    )
    return Differenced(form, dict.fromkeys(observables, (1.0,)), (note,))


class _Summary:
    """From a point to the static model's rule."""

    def __init__(self, model: Model, solve: Solve, in_graph: InGraph) -> None:
        # A wide start only stands in for a diffuse one, and must not seem to teach anything.
        given = replace(model.estimation.given or Given(), diffuse_variance=np.inf)
        options = replace(model.estimation, given=given, lik_init=1)
        self.model, self.solve, self.seen = replace(model, estimation=options), solve, _seen(model)
        self.periods, rng = len(self.seen), np.random.default_rng(0)
        self.names = [p for p in model.point if model.uses(p) and p not in model.equations.derived]
        graph, reference = Graph(len(self.names)), solve(self.model, None)
        system = in_graph(graph, reference, {p: graph.input[i] for i, p in enumerate(self.names)})
        self.laws = CompiledLaw(system, reference, self.periods)
        self.is_proper: np.ndarray | None = None
        try:
            law, self.means = self._law(model.point)
            (_, _, n), shocks = law.Z.shape, law.L.shape[2]
            count = max(_FEWEST_PATHS, _DRAWN_PERIODS // self.periods)
            normals = rng.normal(size=(n, count)), rng.normal(size=(self.periods, shocks, count))
            paths = np.pad(law.path(*law.drawn(normals))[0, :, n:], ((0, 0), (0, 0), (1, 0)))
            self.paths = np.where(self.seen[..., None], paths, np.nan)
            variances, errors = self._predictions(model.point)
        except SolverFailure as failure:
            raise NotApplicable(failure.cause, failure.fix, model.locate()) from None
        self.weights = np.outer(variances, [1, *[count] * count]) ** -0.5
        self.centre = self._stacked(variances, errors)
        self.projection = self._directions(rng) / np.sqrt(self.periods)

    def __call__(self, point: Mapping[str, float]) -> DecisionRule:
        count = len(self.projection)
        return DecisionRule(self.projection @ self._gap(point), np.zeros((count, 0)), np.eye(count))

    def _gap(self, point: Mapping[str, float]) -> np.ndarray:
        """`ρ` less its value at the model's point."""
        if self.model.restrictions and (
            broken := broken_restriction(self.solve(self.model, point))
        ):
            raise InputError(f"the point breaks a restriction ({broken}).", "move it with --set.")
        return self._stacked(*self._predictions(point)) - self.centre

    def _stacked(self, variances: np.ndarray, errors: np.ndarray) -> np.ndarray:
        return np.append(errors * self.weights, np.log(variances) / np.sqrt(2))

    def _law(self, point: Mapping[str, float]) -> tuple[SampleLaw, np.ndarray]:
        law, means = self.laws(np.array([[point[name] for name in self.names]]))
        if np.isnan(means[0, 0, 0, 0]):
            self.solve(self.model, point)  # which names the cause if the point is inadmissible
            cause = "the sample's distribution cannot be computed here: a root is too near 1."
            raise SolverFailure(cause, "move the point with --set.", self.model.locate())
        return law, means[0]

    def _predictions(self, point: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray]:
        """`F` and `v` of the values that have a proper prediction, in order."""
        (law, means), deviations, columns = self._law(point), self.paths.copy(), self.paths.shape[2]
        deviations[..., :1] += self.means - means
        variances, errors = (x[0, self.seen] for x in law.filtered(deviations[None])[:2])
        is_proper = np.ones(len(variances), bool)
        if not np.isfinite(variances).all() or not variances.min() > 1e-24 * variances.max():
            is_proper[:] = False
        elif law.unit.size:
            variances, errors, is_proper = _without_unknown_start(variances, errors, columns)
        self.is_proper = is_proper if self.is_proper is None else self.is_proper
        if not is_proper.any() or (is_proper != self.is_proper).any():
            raise SolverFailure(
                "some value of the sample is predicted exactly, or the unit roots have changed.",
                "observe fewer series, or add a shock or a measurement error.",
                self.model.locate(),
            )
        return variances[is_proper], errors[is_proper]

    def _directions(self, rng: np.random.Generator) -> np.ndarray:
        """Orthonormal rows for all that moves `ρ` at the point, then random ones for the rest."""
        model = self.model
        names, point = model.estimated, model.point
        _, slopes_at = with_differences(model, names, self._gap, len(self.centre), point)
        slopes = np.nan_to_num(slopes_at(np.array([point[name] for name in names])))
        lengths = np.linalg.norm(slopes, axis=1, keepdims=True)
        basis = linalg.orth((slopes / np.where(lengths > 0, lengths, 1)).T, rcond=1e-8).T
        rest = rng.normal(size=(len(slopes) + _SPARE - len(basis), len(self.centre)))
        return np.vstack([basis, (rest - rest @ basis.T @ basis) / np.sqrt(len(rest))])


def _seen(model: Model) -> np.ndarray:
    """By period and observable, whether the sample has it. One that is not in the data is whole."""
    given = model.estimation.given
    assert given is not None
    periods = max(map(len, given.seen.values()), default=model.estimation.sample_length())
    return np.column_stack([given.seen.get(y, [True] * periods) for y in model.observables])


def _without_unknown_start(
    variances: np.ndarray, errors: np.ndarray, columns: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The predictions when the diffuse start is estimated from the earlier values.

    These are recursive residuals. A value that shows a new diffuse direction has none.
    """
    v, X = np.split(errors, [columns], axis=1)
    X = X / np.sqrt((X**2 / variances[:, None]).sum(axis=0) + 1e-300)
    weighted = (X / variances[:, None])[..., None]
    gram, cross = (np.cumsum(weighted * x[:, None], axis=0) for x in (X, v))
    is_proper, reach, rank = np.ones(len(X), bool), np.zeros_like(X[:, None]), 0
    for i in range(len(X)):
        if rank == X.shape[1]:
            reach[i:] = np.linalg.solve(gram[i - 1 : -1], X[i:, :, None]).mT
            break
        wider = np.linalg.matrix_rank(gram[i], rtol=1e-12, hermitian=True)
        is_proper[i], rank = wider == rank, wider
        if i and is_proper[i]:
            reach[i] = X[i] @ np.linalg.pinv(gram[i - 1], rtol=1e-12, hermitian=True)
    v[1:] -= (reach[1:] @ cross[:-1])[:, 0]
    return variances + (reach[:, 0] * X).sum(axis=1), v, is_proper
