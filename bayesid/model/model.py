"""The immutable record of a model, and the changes that users make to it."""

import difflib
import math
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from functools import cached_property, partial
from pathlib import Path
from types import MappingProxyType
from typing import Any, Literal

import sympy as sp

from bayesid.errors import BayesidWarning, InputError, Location
from bayesid.model.calculus import substitute
from bayesid.model.distributions import as_prior
from bayesid.model.equations import Equations
from bayesid.model.given import Given
from bayesid.model.missing import MissingPattern
from bayesid.model.priors import Prior
from bayesid.model.restrictions import Restrictions
from bayesid.model.symbols import Shared, decimal, shared, stderr_name, steady, symbol
from bayesid.model.tape import MatrixTape, names_in

POINTS = ("calibration", "initial", "prior-mean")


@dataclass(frozen=True)
class Estimation:
    """The options of Dynare's `estimation` command that change the likelihood."""

    datafile: Path | None = None
    sheet: str | None = None
    cell_range: str | None = None
    first_obs: int = 1
    nobs: int | None = None
    presample: int = 0
    prefilter: bool = False
    lik_init: int = 1
    take_logs: bool = False
    _: KW_ONLY
    #: The sample's ends as Dynare writes dates, such as `1994Q4`. They replace `first_obs`, `nobs`.
    first_date: str | None = None
    last_date: str | None = None
    #: The date of the first row of a file without dates, from `set_time`.
    initial_date: str | None = None
    #: The file that `mode_file` names.
    mode_file: Path | None = None
    #: A table that came with the model, in place of a `datafile`.
    data: Any = field(default=None, compare=False, repr=False)
    #: By field, the cause, fix and place of a setting that is not known. Only reading data fails.
    unknown: tuple[tuple[str, str, str, Location], ...] = ()
    #: Dynare's `Harvey_scale_factor`: the first period's variance under `lik_init=2`.
    wide_variance: float = 10.0
    #: The regressors, breaks in variances and initial state, if there are any.
    given: Given | None = None
    #: The reader's record of MATLAB's path and variables, for a data file that is a script.
    session: Any = field(default=None, compare=False, repr=False)

    def sample_length(self, periods: int | None = None) -> int:
        """The given number of periods, else `nobs`, else the regressors', else fifty years."""
        if periods is None:
            rows = self.given.rows if self.given else 0
            return self.nobs or max(rows - self.first_obs + 1, 0) or 200
        if not 1 <= periods < 1e15 or periods != int(periods):
            fix = "give a whole number from 1."
            raise InputError(f"a sample cannot have {periods} periods.", fix)
        return int(periods)

    @property
    def conditions(self) -> str:
        """What the sample is conditioned on, in words, or nothing if it is stationary."""
        return self.given.description if self.given else ""

    @property
    def has_data(self) -> bool:
        return self.datafile is not None or self.data is not None

    def overridden(self, **given: Any) -> "Estimation":
        """With the user's values in place of the file's, be they dates or not known."""
        dates = {"first_obs": "first_date", "nobs": "last_date"}
        cleared: dict[str, Any] = {dates[name]: None for name in dates.keys() & given}
        unknown = tuple(entry for entry in self.unknown if entry[0] not in given)
        return replace(self, **cleared, **given, unknown=unknown)


@dataclass(frozen=True)
class SavedRun:
    """The `_results.mat` that Dynare saved for a model file, and how to compare it."""

    path: Path
    #: The model as it was read, before the user changed it.
    model: "Model"
    #: The results' date against that of the model's files. Files that were copied have one date.
    age: Literal["older", "newer", "unknown"]
    #: The parameters whose one assignment in the file is the plain number that was read.
    written_out: frozenset[str]
    #: Why the run may have ended with other values than those that were read, if it may.
    other_values: str | None
    #: The parameters that the run's own commands move.
    moved: tuple[str, ...]
    #: The values that were taken from these results, and so agree with them by construction.
    frozen: tuple[str, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A model with its calibration, priors and observables. Make one with `bayesid.load`.

    Shock sizes and correlations are parameters like any other, named `stderr_NAME` and
    `corr_A_B`. Each method returns a changed copy.

    Examples
    --------
    >>> import bayesid
    >>> model = bayesid.load("kim").set(theta=2).fix("phi").observe("c")
    >>> model.point["theta"], "phi" in model.estimated, model.observables
    (2.0, False, ('c',))
    """

    name: str
    source: str
    equations: Equations
    #: Every parameter in order, with every shock's and measurement error's size.
    parameters: tuple[str, ...]
    calibration: Mapping[str, float]
    observables: tuple[str, ...] = ()
    #: The observables that have a measurement error.
    noisy: tuple[str, ...] = ()
    #: For each correlation parameter, its two shocks or its two measurement errors.
    correlations: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    #: The estimated parameters, or None where the file names none.
    chosen: tuple[str, ...] | None = None
    priors: Mapping[str, Prior] = field(default_factory=dict)
    initial: Mapping[str, float] = field(default_factory=dict)
    #: Bounds from the file, which a parameter may have without a prior.
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    #: Each trending observable's growth a period, as an expression of the parameters.
    trends: Mapping[str, sp.Expr] = field(default_factory=dict)
    estimation: Estimation = Estimation()
    tex_names: Mapping[str, str] = field(default_factory=dict)
    long_names: Mapping[str, str] = field(default_factory=dict)
    declared_at: Mapping[str, Location] = field(default_factory=dict)
    #: Values given to `set`, which hold whatever `at` chooses.
    overrides: Mapping[str, float] = field(default_factory=dict)
    point_name: str = "calibration"
    #: Covariances that stay fixed when a size changes, for pairs with no correlation parameter.
    covariances: Mapping[tuple[str, str], float] = field(default_factory=dict)
    #: The parameters that each calibrated value was once computed from, and no longer follows.
    computed_from: Mapping[str, frozenset[str]] = field(default_factory=dict)
    #: The estimates given to `at`.
    posterior: Mapping[str, float] = field(default_factory=dict)
    # Later fields are keyword-only, which keeps the fingerprints in stored studies valid.
    _: KW_ONLY
    #: Which values the user's sample never shows, or None if it is as good as complete.
    missing: MissingPattern | None = None
    #: The calibrated values that are not plain decimals, as the file computed them: exact
    #: expressions of the parameters' calibrated values. A `Float` stands for a rounded result.
    formulas: Mapping[str, sp.Expr] = field(default_factory=dict)
    #: What bounds the prior beyond each parameter's own range.
    restrictions: Restrictions = field(default_factory=Restrictions)
    #: A root is stable if its modulus is below this.
    qz_criterium: float = 1 + 1e-6
    #: The order of approximation that the file's `identification` asks for.
    order: int = 1
    #: The file's `matched_moments`: products of variables, each with its lead or lag.
    matched_moments: tuple[tuple[tuple[str, int], ...], ...] = ()
    #: Its `matched_irfs`: the variable, the shock, the period (1 on impact) and the weight.
    matched_irfs: tuple[tuple[str, str, int, float], ...] = ()
    #: The variables that the file lists after `stoch_simul` or `estimation`, to report on.
    reported: tuple[str, ...] = field(default=(), compare=False)
    #: Whether the file's `identification` tests the prior mean, where the point is another one.
    dynare_tests_prior_mean: bool = field(default=False, compare=False)
    #: Dynare's own results, which `likelihood.witness` compares with this model.
    saved_run: SavedRun | None = field(default=None, compare=False)
    #: Gives `at` the name and the values of a saved point. The reader that made the model sets it,
    #: since this package reads no file.
    read_point: "Callable[[Any, Model], tuple[str, dict[str, float]]] | None" = field(
        default=None, compare=False
    )

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, Mapping):
                object.__setattr__(self, name, MappingProxyType(dict(value)))

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds the fields as plain dictionaries, and none of the cached derivatives."""
        given = {f.name: getattr(self, f.name) for f in fields(self)}
        given = {name: dict(x) if isinstance(x, Mapping) else x for name, x in given.items()}
        given["equations"] = replace(self.equations)
        return partial(Model, **given), ()

    def __repr__(self) -> str:
        return (
            f"<Model {self.name}: {len(self.equations.declared)} variables, "
            f"observing {', '.join(self.observables) or 'nothing'}, "
            f"estimating {', '.join(self.estimated) or 'nothing'}>"
        )

    def set(self, /, **values: float) -> "Model":
        """Give parameters other values, which hold whatever `at` chooses.

        Parameters
        ----------
        **values
            By parameter. A value that the file computed from one of them stays as it is.

        Returns
        -------
        Model
            A changed copy.

        Examples
        --------
        >>> import bayesid
        >>> bayesid.load("kim").set(alpha=0.5).point["alpha"]
        0.5
        """
        _require_known(values, self.parameters, "a parameter")
        self._require_free(values, "set")
        for name, value in values.items():
            if not math.isfinite(value):
                raise InputError(f"{name} cannot be {value}.", "give a finite number.")
        return replace(self, overrides={**self.overrides, **values})

    def fix(self, *names: str) -> "Model":
        """Hold parameters at the point, so that they are neither estimated nor checked.

        Parameters
        ----------
        *names
            The parameters.

        Returns
        -------
        Model
            A changed copy.

        Examples
        --------
        >>> import bayesid
        >>> bayesid.load("kim").fix("alpha", "beta", "delta", "a0").estimated
        ('theta', 'phi', 'stderr_e_a', 'stderr_c')
        """
        _require_known(names, self.parameters, "a parameter")
        return replace(self, chosen=tuple(p for p in self.estimated if p not in names))

    def estimate(self, *names: str) -> "Model":
        """Add parameters to those in `estimated_params`. Without that block, take only these.

        Parameters
        ----------
        *names
            The parameters. Each keeps the prior that it has, if any.

        Returns
        -------
        Model
            A changed copy.

        Examples
        --------
        >>> import bayesid
        >>> "beta" in bayesid.load("an_schorfheide").estimate("beta").estimated
        True
        """
        _require_known(names, self.parameters, "a parameter")
        self._require_free(names, "estimated")
        self.warn_of_fixed_formulas([name for name in names if name not in (self.chosen or ())])
        return replace(self, chosen=tuple(dict.fromkeys((*(self.chosen or ()), *names))))

    def set_priors(self, /, **priors: Any) -> "Model":
        """Give parameters other priors, and estimate them.

        Bounds from the file's `estimated_params` still hold. A parameter whose value was its
        prior's mean takes the new mean.

        Parameters
        ----------
        **priors
            By parameter: a PyMC or PreliZ distribution, or Dynare's words for a prior, such as
            `"gamma_pdf, 0.5, 0.25"`.

        Returns
        -------
        Model
            A changed copy.

        Examples
        --------
        >>> import bayesid
        >>> model = bayesid.load("kim").set_priors(phi="gamma_pdf, 3, 1")
        >>> model.at("prior-mean").point["phi"]
        3.0
        """
        _require_known(priors, self.parameters, "a parameter")
        laws = {name: as_prior(name, prior) for name, prior in priors.items()}
        laws = {p: x.within(*self.bounds[p]) if p in self.bounds else x for p, x in laws.items()}
        changed = replace(self, priors={**self.priors, **laws})
        added = [name for name in laws if name not in self.estimated]
        return replace(changed, chosen=self.estimated).estimate(*added) if added else changed

    def observe(self, *names: str) -> "Model":
        """Observe these variables, in place of those in `varobs`.

        Parameters
        ----------
        *names
            The variables. Each keeps the measurement error that it has, if any.

        Returns
        -------
        Model
            A changed copy.

        Examples
        --------
        >>> import bayesid
        >>> bayesid.load("kim").observe("c").observables
        ('c',)
        """
        _require_known(names, self.equations.declared, "a variable")
        return replace(self, observables=tuple(dict.fromkeys(names)))

    def at(self, point: Any) -> "Model":
        """Choose the point that is checked.

        Parameters
        ----------
        point
            `"calibration"`, `"initial"` or `"prior-mean"`. Or the means of a posterior: an ArviZ
            data tree, its netCDF file, or a results folder. Or Dynare's own estimates: `"mode"`
            for the file's `mode_file`, or the path of a `_mode.mat` or `_results.mat`.

        Returns
        -------
        Model
            A changed copy.

        Examples
        --------
        >>> import bayesid
        >>> bayesid.load("kim").at("prior-mean").point["phi"]
        2.0
        """
        if isinstance(point, str) and point in POINTS:
            return replace(self, point_name=point)
        if self.read_point is None:
            fix = f"choose from {', '.join(POINTS)}, or make the model with `bayesid.load`."
            raise InputError("a model that no reader made cannot read a saved point.", fix)
        name, values = self.read_point(point, self)
        return replace(self, point_name=name, posterior=values)

    @cached_property
    def estimated(self) -> tuple[str, ...]:
        """The parameters that are estimated and checked."""
        if self.chosen is not None:
            return self.chosen
        return tuple(p for p in self.parameters if self.uses(p) and p not in self.equations.derived)

    @cached_property
    def point(self) -> Mapping[str, float]:
        """The value of every parameter that has one: the point that is checked."""
        means = {name: prior.mean for name, prior in self.priors.items()}
        layers = {
            "calibration": [means, self.initial, self.calibration],
            "initial": [self.calibration, means, self.initial],
            "prior-mean": [self.initial, self.calibration, means],
        }.get(self.point_name, [means, self.initial, self.calibration, self.posterior])
        sizes = {stderr_name(name): 0.0 for name in self.equations.shocks + self.noisy}
        values = sizes | dict.fromkeys(self.correlations, 0.0)
        for layer in [*layers, self.overrides]:
            values |= layer
        for name in self.parameters:
            needed = name in self._used or name in self.estimated
            if needed and not math.isfinite(values.get(name, math.nan)):
                raise InputError(
                    f"the parameter {name} has no value.",
                    f"assign it in the file, as in `{name} = 0.5;`, or pass --set {name}=VALUE.",
                    self.locate(name),
                )
        return MappingProxyType({p: float(values[p]) for p in self.parameters if p in values})

    @cached_property
    def exact_point(self) -> Mapping[str, sp.Expr]:
        """`point` as it was written: `sqrt(2)/2` for `a = 1/sqrt(2)`, and `1/10` for `a = 0.1`.

        A value that holds a `Float` is known only to that precision.
        """
        written = {symbol(p): decimal(x) for p, x in self.calibration.items()}
        for name, formula in self.formulas.items():  # each follows those that it uses
            value = shared(*substitute([formula], written))
            is_long = value.has(Shared)
            written[symbol(name)] = sp.Float(self.calibration[name]) if is_long else value
        return MappingProxyType(
            {
                name: written[symbol(name)]
                if value == self.calibration.get(name)
                else decimal(value)
                for name, value in self.point.items()
            }
        )

    def support(self, name: str) -> tuple[float, float]:
        """The admissible range of a parameter: its prior's, its bounds', and its nature's.

        Parameters
        ----------
        name
            The parameter.

        Returns
        -------
        tuple of float
            The lower and the upper end, which may be infinite.

        Examples
        --------
        >>> import bayesid
        >>> bayesid.load("kim").support("alpha")
        (0.0, 1.0)
        """
        ranges = [self.bounds.get(name, (-math.inf, math.inf))]
        if name in self.priors:
            ranges.append((self.priors[name].lower, self.priors[name].upper))
        if name in self.correlations:
            ranges.append((-1.0, 1.0))
        if name in map(stderr_name, self.equations.shocks + self.noisy):
            ranges.append((0.0, math.inf))
        return max(low for low, _ in ranges), min(high for _, high in ranges)

    def uses(self, name: str) -> bool:
        """Whether a parameter enters the equations, the steady state, the shocks or a trend.

        Parameters
        ----------
        name
            The parameter.

        Returns
        -------
        bool
            False for one that is only declared.

        Examples
        --------
        >>> import bayesid
        >>> bayesid.load("kim").uses("phi")
        True
        """
        return name in self._used

    def warn_of_fixed_formulas(self, moving: Collection[str]) -> None:
        """Warn of values that were computed from parameters that now move without them."""
        for name, inputs in self.computed_from.items():
            sources = ", ".join(p for p in moving if p in inputs)
            settled = name in moving or name in self.overrides or name in (self.chosen or ())
            if sources and self.uses(name) and not settled:
                advice = (
                    f"A model-local variable, `#{name} = ...;`, is probably what was meant."
                    if name in self.declared_at
                    else f"Estimating or setting {name} itself is probably what was meant."
                )
                warnings.warn(
                    f"{self.locate(name)}: {name} was computed from {sources}, and stays fixed at "
                    f"{self.calibration.get(name, math.nan):.6g} when that changes, as in Dynare. "
                    f"{advice}",
                    BayesidWarning,
                    stacklevel=3,
                )

    def locate(self, name: str | None = None) -> Location:
        return self.declared_at.get(name or "", Location(self.source))

    @property
    def innovations(self) -> tuple[str, ...]:
        """The shocks, then the observables that have a measurement error."""
        return self.equations.shocks + tuple(y for y in self.observables if y in self.noisy)

    @cached_property
    def covariance(self) -> MatrixTape:
        """The covariance matrix of the innovations."""
        return MatrixTape((len(self.innovations),) * 2, self._covariance_with({}))

    @cached_property
    def regime_covariances(self) -> MatrixTape:
        """The covariance matrices of all the regimes that breaks make, one above the other."""
        regimes, count = (self.estimation.given or Given()).regimes, len(self.innovations)
        entries = {
            (place * count + i, j): entry
            for place, sizes in enumerate(regimes)
            for (i, j), entry in self._covariance_with(sizes).items()
        }
        values = substitute(entries.values(), self.equations.substitutions)
        return MatrixTape((len(regimes) * count, count), dict(zip(entries, values, strict=True)))

    @cached_property
    def initial_deviation(self) -> MatrixTape:
        """A column: the states' mean before the sample, less their steady state."""
        given = (self.estimation.given or Given()).initial_state
        states = [self.equations.variables[i] for i in self.equations.states]
        gaps = [given[y] - steady(y) if y in given else sp.S.Zero for y in states]
        return MatrixTape.column(substitute(gaps, self.equations.substitutions))

    def _covariance_with(self, changed: Mapping[str, sp.Expr]) -> dict[tuple[int, int], sp.Expr]:
        index = {name: i for i, name in enumerate(self.innovations)}
        usual = [symbol(stderr_name(name)) for name in index]
        known = dict.fromkeys((self.estimation.given or Given()).regressors, sp.S.Zero)
        sizes = [{**changed, **known}.get(name, usual[i]) for name, i in index.items()]
        entries = {(i, i): size**2 for i, size in enumerate(sizes)}
        for name, pair in self.correlations.items():
            if all(member in index for member in pair):
                i, j = (index[member] for member in pair)
                entries[i, j] = entries[j, i] = symbol(name) * sizes[i] * sizes[j]
        for pair, value in self.covariances.items():
            if all(member in index for member in pair):
                i, j = (index[member] for member in pair)
                scale = sizes[i] * sizes[j] / (usual[i] * usual[j])
                entries[i, j] = entries[j, i] = sp.Rational(repr(value)) * scale
        return entries

    @cached_property
    def trend(self) -> MatrixTape:
        """The observables' growth a period, as a column."""
        slopes = [self.trends.get(name, sp.S.Zero) for name in self.observables]
        return MatrixTape.column(substitute(slopes, self.equations.substitutions))

    @cached_property
    def restriction_terms(self) -> MatrixTape:
        """A column: the restrictions' term of the log prior, and then what must be positive."""
        terms = substitute(self.restrictions.expressions, self.equations.substitutions)
        return MatrixTape.column(terms)

    def _require_free(self, names: Iterable[str], action: str) -> None:
        for name in names:
            if name in self.equations.derived:
                raise InputError(
                    f"{name} cannot be {action}, since the steady state's code sets it.",
                    "name the parameters that it is computed from.",
                    self.locate(name),
                )

    @cached_property
    def _used(self) -> Collection[str]:
        tapes = [self.covariance, self.trend]
        if self.estimation.given:
            tapes += [self.regime_covariances, self.initial_deviation]
        return self.equations.names | names_in(x for tape in tapes for x in tape.entries.values())


def _require_known(names: Iterable[str], known: Collection[str], kind: str) -> None:
    for name in names:
        if name not in known:
            close = difflib.get_close_matches(name, known, n=1)
            hint = f"did you mean {close[0]}? " if close else ""
            raise InputError(
                f"{name!r} is not {kind} of this model.", f"{hint}Choose from: {', '.join(known)}."
            )
