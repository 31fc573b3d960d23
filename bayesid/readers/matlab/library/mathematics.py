"""Elementary functions, distributions, sums and linear algebra."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp
from scipy import linalg, special

from bayesid.model.expressions import FUNCTIONS
from bayesid.readers.mat_files import is_text
from bayesid.readers.matlab import limits
from bayesid.readers.matlab.library.table import builtin, builtins
from bayesid.readers.matlab.operators import (
    aligned,
    as_condition,
    binary,
    determinant,
    each,
    require_real,
    solve,
    unary,
)
from bayesid.readers.matlab.tracing import Traced, combine, lifted, lowered, untraced
from bayesid.readers.matlab.values import (
    EMPTY,
    array,
    integer,
    is_mixed,
    number,
    numbers,
    require_room,
    text,
)

_ZERO, _ONE = array(0.0), array(1.0)


def _elementwise(
    name: str, on_numbers: Callable[..., Any], on_formulas: Callable[..., sp.Expr] | None = None
) -> Callable[..., np.ndarray]:
    def function(*arguments: Any) -> np.ndarray:
        if not arguments or len(arguments) != getattr(on_numbers, "nin", len(arguments)):
            raise TypeError
        operands = aligned(*map(numbers, arguments))
        if on_formulas and any(map(is_mixed, operands)):
            return each(lambda *x: combine(on_numbers, on_formulas, *x), *operands)
        return require_real(np.asarray(on_numbers(*operands)), name, *operands)

    return function


def _normpdf(x: Any, mean: Any = 0.0, sd: Any = 1.0) -> Any:
    return np.exp(-(((x - mean) / sd) ** 2) / 2) / (sd * math.sqrt(2 * math.pi))


def _rounded(x: Any, digits: Any = 0.0) -> Any:
    return np.trunc(x * 10.0**digits + np.copysign(0.5, x)) / 10.0**digits


def _of(name: str) -> Callable[..., sp.Expr]:
    return FUNCTIONS[name][1]


_SAME_IN_NUMPY = (
    "exp log log10 sqrt cbrt sign abs sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh"
)
_TRACED = {
    name: _elementwise(name, *functions)
    for name, functions in {
        **{name: (getattr(np, name), _of(name)) for name in _SAME_IN_NUMPY.split()},
        "erf": (special.erf, _of("erf")),
        "erfc": (special.erfc, _of("erfc")),
        "log2": (np.log2, lambda x: _of("log")(x) / sp.log(2)),
        "log1p": (np.log1p, lambda x: _of("log")(1 + x)),
        "expm1": (np.expm1, lambda x: _of("exp")(x) - 1),
        "normcdf": (lambda x, m=0.0, s=1.0: special.ndtr((x - m) / s), _of("normcdf")),
        "normpdf": (_normpdf, _of("normpdf")),
        "max": (np.fmax, _of("max")),
        "min": (np.fmin, _of("min")),
    }.items()
}
builtins("traces", _TRACED)
_log, _exp, _sqrt = _TRACED["log"], _TRACED["exp"], _TRACED["sqrt"]

_PLAIN: dict[str, Callable[..., Any]] = {
    **{"floor": np.floor, "ceil": np.ceil, "fix": np.trunc, "round": _rounded, "rem": np.fmod},
    **{"gamma": special.gamma, "gammaln": special.gammaln, "atan2": np.atan2, "hypot": np.hypot},
    **{"beta": special.beta, "betaln": special.betaln, "erfinv": special.erfinv},
    "mod": lambda x, y: np.where(y == 0, x, np.mod(x, y)),
    "factorial": lambda n: special.gamma(n + 1),
    "nchoosek": lambda n, k: np.round(special.binom(number(n), k)),
    "psi": lambda x: special.digamma(x),
    "gammainc": lambda x, a: special.gammainc(a, x),
    "betainc": lambda x, a, b: special.betainc(a, b, x),
    "gamcdf": lambda x, a, b=1.0: special.gammainc(a, np.maximum(x, 0) / b),
    "gaminv": lambda p, a, b=1.0: b * special.gammaincinv(a, p),
    "betacdf": lambda x, a, b: special.betainc(a, b, np.clip(x, 0, 1)),
    "betainv": lambda p, a, b: special.betaincinv(a, b, p),
    "chi2cdf": lambda x, n: special.chdtr(n, np.maximum(x, 0)),
    "chi2inv": lambda p, n: special.chdtri(n, 1 - p),
    "tcdf": lambda x, n: special.stdtr(n, x),
    "tinv": lambda p, n: special.stdtrit(n, p),
}
builtins("plain", {name: _elementwise(name, f) for name, f in _PLAIN.items()})

for _names, _sign in {
    **{"plus": "+", "minus": "-", "times": ".*", "rdivide": "./", "power realpow": ".^"},
    **{"mtimes": "*", "mldivide linsolve": "\\", "mrdivide": "/", "mpower": "^", "eq": "=="},
    **{"ne": "~=", "lt": "<", "gt": ">", "le": "<=", "ge": ">=", "and": "&", "or": "|"},
}.items():
    builtin(_names, "traces")(lambda a, b, sign=_sign: binary(sign, a, b))


def _product(*factors: Any) -> np.ndarray:
    return functools.reduce(lambda a, b: binary(".*", a, b), factors)


def _inside(x: Any, low: Any, high: Any) -> np.ndarray:
    return binary("&", binary(">=", x, low), binary("<=", x, high))


@builtin("norminv", "special")
def _norminv(run: Any, arguments: list[Any], count: int) -> np.ndarray:
    """The quantile of a parameter is the root of `normcdf(z) = p`."""
    p, mean, sd = [*map(numbers, arguments), *(_ZERO, _ONE)[len(arguments) - 1 :]]

    def quantile(x: Traced) -> Traced:
        def gaps(z: list[Traced]) -> list[Traced]:
            return [_TRACED["normcdf"](array(z[0])).item() - x]

        return run.tracer.root(gaps, lambda: (special.ndtri([x.number]), True), run.where)[0][0]

    z = each(quantile, p) if is_mixed(p) else require_real(special.ndtri(p), "norminv", p)
    return binary("+", mean, binary(".*", sd, z))


@builtin("logninv", "special")
def _logninv(run: Any, arguments: list[Any], count: int) -> np.ndarray:
    return _exp(_norminv(run, arguments, count))


@builtin("gampdf", "special")
def _gampdf(run: Any, arguments: list[Any], count: int) -> np.ndarray:
    x, shape, scale = [*arguments, _ONE][:3]
    ratio, shape = binary("./", x, scale), numbers(run.plain(shape))
    kernel = _product(binary(".^", _TRACED["abs"](ratio), shape - 1), _exp(unary("-", ratio)))
    return _product(binary(">=", x, _ZERO), binary("./", kernel, scale), special.rgamma(shape))


@builtin("betapdf", "special")
def _betapdf(run: Any, arguments: list[Any], count: int) -> np.ndarray:
    x, a, b = arguments[0], *(numbers(run.plain(shape)) for shape in arguments[1:])
    sides = [(x, a), (binary("-", _ONE, x), b)]
    powers = [binary(".^", _TRACED["abs"](base), shape - 1) for base, shape in sides]
    return _product(_inside(x, _ZERO, _ONE), *powers, 1 / special.beta(*aligned(a, b)))


def axis_of(x: np.ndarray, dimension: Any = None) -> int:
    """The dimension asked for, or else the first that is not 1."""
    if dimension is None:
        return next((k for k, size in enumerate(x.shape) if size != 1), 0)
    if not 1 <= integer(untraced(dimension)) <= x.ndim:
        raise ValueError("the array has no such dimension")
    return integer(untraced(dimension)) - 1


def _reduction(function: Callable[..., Any], omit: bool = False) -> Callable[..., np.ndarray]:
    """`function(values, axis, present)` as a function such as `sum(x, 2, 'omitnan')`."""

    def reduced(x: Any, *options: Any) -> np.ndarray:
        x = numbers(x)
        words = {text(option) for option in options if is_text(option)}
        dimensions = [option for option in options if not is_text(option)]
        if words - {"all", "omitnan", "includenan"}:
            raise TypeError
        if "all" in words or (x.shape == (0, 0) and not dimensions):
            x = x.reshape(-1, 1, order="F")
        present = ~np.isnan(untraced(x)) if omit or "omitnan" in words else np.ones(x.shape, bool)
        values = lifted(x) if is_mixed(x) else x
        return lowered(function(values, axis_of(x, *dimensions), present))

    return reduced


def _total(x: np.ndarray, axis: int, present: np.ndarray) -> np.ndarray:
    return np.where(present, x, 0.0).sum(axis, keepdims=True)


def _mean(x: np.ndarray, axis: int, present: np.ndarray) -> np.ndarray:
    return _total(x, axis, present) / present.sum(axis, float, keepdims=True)


def _variance(omit: bool) -> Callable[..., np.ndarray]:
    def variance(x: Any, *options: Any) -> np.ndarray:
        weight = _ZERO
        if options and not is_text(options[0]):
            weight, options = options[0], options[1:]
        lost = 1.0 - (integer(weight) if numbers(weight).size else 0)

        def of(x: np.ndarray, axis: int, present: np.ndarray) -> np.ndarray:
            gaps, count = x - _mean(x, axis, present), present.sum(axis, float, keepdims=True)
            return _total(gaps * gaps, axis, present) / np.where(count > 1, count - lost, count)

        return _reduction(of, omit)(x, *options)

    return variance


def _median(x: np.ndarray, axis: int, present: np.ndarray) -> np.ndarray:
    middle = np.ma.median(np.ma.array(x, mask=~present), axis, keepdims=True)
    return np.where(
        (np.isnan(x) & present).any(axis, keepdims=True), np.nan, np.ma.filled(middle, np.nan)
    )


def _logical(sign: str) -> Callable[..., np.ndarray]:
    def of(x: np.ndarray, axis: int, present: np.ndarray) -> np.ndarray:
        if not is_mixed(x):
            return (
                ((x != 0) & ~np.isnan(x)).any(axis, keepdims=True)
                if sign == "|"
                else x.all(axis, keepdims=True)
            )
        slices = np.split(as_condition(x), x.shape[axis], axis)
        return functools.reduce(lambda a, b: binary(sign, a, b), slices)

    return _reduction(of)


def _extreme(name: str) -> Callable[..., Any]:
    def extreme(run: Any, arguments: list[Any], count: int) -> Any:
        if any(map(np.iscomplexobj, arguments)):
            (x,) = arguments
            _, places = extreme(run, [np.abs(x)], 2)
            return np.take_along_axis(x, places - 1, axis_of(x)), places
        if len(arguments) == 2:
            return _TRACED[name](*arguments)
        x, options = numbers(arguments[0]), arguments[2:]
        if options and is_text(options[-1]):
            word, options = text(options[-1]), options[:-1]
            if word not in ("all", "omitnan"):
                raise ValueError(f"the option {word} is not known")
            x = x.reshape(-1, 1, order="F") if word == "all" else x
        if not numbers(x).size:
            return EMPTY, EMPTY
        axis = axis_of(x, *options)
        if is_mixed(x) and count < 2:
            return functools.reduce(_TRACED[name], np.split(x, x.shape[axis], axis))
        x = run.plain(x)
        best = getattr(np, f"f{name}").reduce(x, axis, keepdims=True)
        return best, np.argmax(x == best, axis, keepdims=True) + 1

    return extreme


def _running(function: Callable[..., np.ndarray]) -> Callable[..., np.ndarray]:
    def along(x: Any, dimension: Any = None) -> np.ndarray:
        x = lifted(x) if is_mixed(x) else numbers(x)
        return lowered(function(x, axis=axis_of(x, dimension)))

    return along


def _diff(x: Any, times: Any = _ONE, dimension: Any = None) -> np.ndarray:
    count = integer(times) if numbers(times).size else 1
    require_room(count, numbers(x).size + 1)
    return _running(functools.partial(np.diff, n=count))(x, dimension)


_sum = _reduction(_total)


@builtin("norm", "traces")
def _norm(x: Any, kind: Any = None) -> np.ndarray:
    x = numbers(x)
    word = "2" if kind is None else text(kind).lower() if is_text(kind) else f"{number(kind):g}"
    if word != "fro" and 1 not in x.shape and x.size:
        if is_mixed(x) or x.size > limits.FORMULAS:
            raise TypeError
        return array(np.linalg.norm(x, float(word)))
    sizes = _TRACED["abs"](x.reshape(-1, 1))
    if word == "inf":
        return (
            functools.reduce(_TRACED["max"], sizes[:, None], _ZERO)
            if is_mixed(x)
            else array(sizes.max(initial=0))
        )
    if word in ("2", "fro"):
        sizes = x.reshape(-1, 1) if is_mixed(x) else sizes
        return _sqrt(_sum(_product(sizes, sizes)))
    return binary(".^", _sum(binary(".^", sizes, array(float(word)))), array(1 / float(word)))


@builtin("chol", "traces")
def _chol(a: Any, side: Any = None) -> np.ndarray:
    a = numbers(a)
    require_room(len(a), len(a), len(a), most=10 * limits.FORMULAS if is_mixed(a) else 10**8)
    lower = side is not None and text(side) == "lower"
    factor = np.linalg.cholesky(untraced(a if lower else a.T)).T
    if is_mixed(a):
        rest, factor = lifted(a.T if lower else a).copy(), lifted(0 * factor).copy()
        for i in range(len(a)):
            factor[i, i:] = rest[i, i:] / _sqrt(array(rest[i, i])).item()
            rest = rest - np.outer(factor[i], factor[i])
    return lowered(factor.T if lower else factor)


@builtin("eig", "special")
def _eig(run: Any, arguments: list[Any], count: int) -> Any:
    (a,) = (numbers(run.plain(x)) for x in arguments)
    run.spend(a.size**1.5 / 1_000)
    values, vectors = np.linalg.eigh(a) if np.array_equal(a, a.conj().T) else np.linalg.eig(a)
    values = values if values.imag.any() else values.real
    return (vectors, np.diag(values)) if count > 1 else values[:, None]


def _kron(a: Any, b: Any) -> np.ndarray:
    a, b = numbers(a), numbers(b)
    blocks = binary(".*", a[:, None, :, None], b[None, :, None, :])
    return blocks.reshape(len(a) * len(b), a.shape[1] * b.shape[1])


@builtin("inv", "special")
def _inverse(run: Any, arguments: list[Any], count: int) -> np.ndarray:
    (a,) = map(numbers, arguments)
    run.spend(a.size**1.5 / 20_000)
    return solve(a, np.eye(len(a), a.shape[1]))


@builtin("det", "special")
def _determinant(run: Any, arguments: list[Any], count: int) -> np.ndarray:
    (a,) = map(numbers, arguments)
    run.spend(a.size**1.5 / 20_000)
    return determinant(a)


def _demeaned(x: Any) -> np.ndarray:
    """Dynare's `demean` leaves missing values out of the mean."""
    return binary("-", x, _reduction(_mean, omit=True)(x))


def _by_column(function: Callable[..., np.ndarray]) -> Callable[[Any], np.ndarray]:
    def of(x: Any) -> np.ndarray:
        x = x.T if len(numbers(x)) == 1 else numbers(x)
        require_room(x.shape[1], x.shape[1])
        if len(x) < 2:
            raise TypeError
        return function(x, rowvar=False)

    return of


builtins("special", {"max nanmax": _extreme("max"), "min nanmin": _extreme("min")})
builtins(
    "traces",
    {
        "ln": _log,
        "nthroot": lambda x, n: _product(
            _TRACED["sign"](x), binary(".^", _TRACED["abs"](x), binary("./", _ONE, n, True))
        ),
        "logncdf": lambda x, m=_ZERO, s=_ONE: _TRACED["normcdf"](_log(x), m, s),
        "lognpdf": lambda x, m=_ZERO, s=_ONE: binary("./", _TRACED["normpdf"](_log(x), m, s), x),
        "unifpdf": lambda x, a=_ZERO, b=_ONE: binary("./", _inside(x, a, b), binary("-", b, a)),
        "real": lambda x: numbers(x) if is_mixed(x) else numbers(x).real,
        "imag": lambda x: np.imag(untraced(numbers(x))),
        "conj": lambda x: numbers(x) if is_mixed(x) else numbers(x).conj(),
        "not": lambda x: unary("~", x),
        "xor": lambda a, b: binary("~=", as_condition(a), as_condition(b)),
        "sum": _sum,
        "nansum": _reduction(_total, omit=True),
        "prod": _reduction(lambda x, axis, ok: np.where(ok, x, 1.0).prod(axis, keepdims=True)),
        "mean": _reduction(_mean),
        "nanmean": _reduction(_mean, omit=True),
        "demean": _demeaned,
        "zscore": lambda x: binary(
            "./", binary("-", x, _reduction(_mean)(x)), _sqrt(_variance(omit=False)(x))
        ),
        "var": _variance(omit=False),
        "nanvar": _variance(omit=True),
        "std": lambda *arguments: _sqrt(_variance(omit=False)(*arguments)),
        "nanstd": lambda *arguments: _sqrt(_variance(omit=True)(*arguments)),
        "any": _logical("|"),
        "all": _logical("&"),
        "cumsum": _running(np.cumsum),
        "cumprod": _running(np.cumprod),
        "diff": _diff,
        "dot": lambda a, b: _sum(_product(*(x.T if len(numbers(x)) == 1 else x for x in (a, b)))),
        "trace": lambda a: _sum(np.diagonal(numbers(a))[:, None]),
        "kron": _kron,
    },
)
builtins(
    "plain",
    {
        "median": _reduction(_median),
        "nanmedian": _reduction(_median, omit=True),
        "angle": lambda x: np.angle(numbers(x)),
        "complex": lambda a, b=_ZERO: binary("+", a, 1j * numbers(b)),
        "cov": _by_column(np.cov),
        "corrcoef corr": _by_column(np.corrcoef),
    },
)
builtins(
    "cubic",
    {
        "pinv": lambda a: np.linalg.pinv(numbers(a)),
        "rank": lambda a: np.linalg.matrix_rank(numbers(a)),
        "expm": lambda a: linalg.expm(numbers(a)),
        "sqrtm": lambda a: linalg.sqrtm(numbers(a)),
        "svd": lambda a: linalg.svdvals(numbers(a))[:, None],
        "cond": lambda a: np.linalg.cond(numbers(a)),
        "dlyap": lambda a, q: linalg.solve_discrete_lyapunov(numbers(a), numbers(q)),
    },
)
