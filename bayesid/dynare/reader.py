"""From a model file to a `Model`."""

import math
from collections.abc import Mapping
from pathlib import Path

from bayesid.bundled import bundled_models, bundled_path
from bayesid.dynare import limits
from bayesid.dynare.contents import Contents
from bayesid.dynare.declarations import PARAMETER, SHOCK, VARIABLE
from bayesid.dynare.estimation import read_estimation
from bayesid.dynare.source import Source
from bayesid.dynare.system import build_equations
from bayesid.errors import Location
from bayesid.model.model import Model
from bayesid.model.symbols import corr_name, stderr_name
from bayesid.text import decode, read_bytes


def load(
    source: str | Path,
    *,
    define: Mapping[str, str | int | float] | None = None,
    values: Mapping[str, float] | None = None,
) -> Model:
    """Read a Dynare file or a bundled model."""
    path = Path(source)
    if not path.is_file() and str(source) in bundled_models():
        path = bundled_path(str(source))
    text = decode(read_bytes(path, limits.FILE_MEGABYTES), str(path))
    lines = [Location(str(path), i, None, line) for i, line in enumerate(text.split("\n"), 1)]
    contents = Contents(path, Source(lines), values or {})
    names, shocks, entries = contents.names, contents.shocks, contents.estimated.entries
    equations = build_equations(contents)
    sized = {*shocks.sizes, *contents.estimated.sized}
    noisy = tuple(y for y in names.of_kind(VARIABLE) if y in sized)
    pairs = {corr_name(*pair): pair for pair in shocks.all_correlations()}
    pairs |= contents.estimated.pairs
    known = dict(contents.workspace.parameters)
    known |= {stderr_name(e): size for e, size in shocks.sizes.items()}
    known |= {corr_name(*pair): value for pair, value in shocks.all_correlations().items()}
    listed = entries or {}
    model = Model(
        path.stem,
        str(path),
        equations,
        (*names.of_kind(PARAMETER), *map(stderr_name, names.of_kind(SHOCK) + noisy), *pairs),
        {name: value.required() for name, value in known.items()},
        tuple(contents.observables),
        noisy,
        pairs,
        None if entries is None else tuple(entries),
        priors={p: prior for p, e in listed.items() if (prior := e.bounded_prior())},
        initial={p: e.initial for p, e in listed.items() if e.initial is not None},
        bounds={
            p: (e.lower, e.upper)
            for p, e in listed.items()
            if (e.lower, e.upper) != (-math.inf, math.inf)
        },
        estimation=read_estimation(contents.options, path.parent),
        tex_names=names.tex_names,
        long_names=names.long_names,
        declared_at=names.places,
    )
    return model.set(**(values or {}))
