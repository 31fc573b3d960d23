"""The likelihood inside a user's own PyMC model."""

from typing import Any

import pymc as pm
import pytensor
import pytensor.tensor as pt

from bayesid.data import read_data
from bayesid.likelihood.likelihood import Likelihood
from bayesid.likelihood.op import log_density
from bayesid.model.model import Model


def observe(model: Model, data: Any = None, /, **parameters: Any) -> Any:
    """Add the model's exact log-likelihood of `data` to the current `pm.Model`, as a potential.

    Each keyword names a parameter and gives a scalar PyMC variable or expression for it. The
    others stay at the model's point. The potential is -inf where there is no unique stable
    solution.

    Examples
    --------
    >>> with pm.Model():
    ...     kappa = pm.Gamma("kappa", mu=0.3, sigma=0.1)
    ...     bayesid.observe(model, data, kappa=kappa)
    ...     idata = pm.sample()
    """
    context = pm.modelcontext(None)
    model.estimate(*parameters)  # refuses unknown names
    program = Likelihood(model, read_data(model, data).values, free=list(parameters)).program
    name = "log_likelihood"
    while context.name_for(name) in context.named_vars:
        name += "_"
    point = pt.stack([pt.as_tensor(x).astype("float64").reshape(()) for x in parameters.values()])
    # Shared, not constant, so that the sample is not compiled into the model's code.
    code = pytensor.shared(program.code, f"{name}_code")
    constants = pytensor.shared(program.constants, f"{name}_constants")
    return pm.Potential(name, log_density(point, code, constants))
