"""Qu and Tkachenko (2023): distances in Schmitt-Grohé and Uribe's (2012) model with news shocks.

Each stored result is a point, its nearest rival under some restriction, their distance, and the
power in 200 periods. The distances are compared on the authors' own quadrature rule.

--stored names a checkout of the authors' repository,
tkatched/Identification-using-Arbitrary-Precision-Arithmetic at b6ad893. None of its code is run.
"""

import argparse
import re
import tempfile
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path

import numpy as np
from scipy.io import loadmat
from threadpoolctl import threadpool_limits

from bayesid import Model, compare, load
from studies._comparing import Comparison
from studies._quadrature import by_a_rule, gauss_legendre

SHOCKS = ("mua", "mux", "zi", "z", "markup", "g", "zeta")
NAMES = ["theta", "gamma", "kappa", "curvature", "b", "rho_xg", *(f"rho_{x}" for x in SHOCKS)]
NAMES += [f"{x}_{lag}" for x in SHOCKS for lag in (0, 4, 8)]
#: The stationary equilibrium with log utility, in logs of the ratios to the steady state.
ECONOMY = """
var y c i h k u q lambda p s xg;
model;
  # beta = 0.99; # alpha_k = 0.225; # alpha_h = 0.675; # delta = 0.025;
  # MUA = 0.9957; # MUY = MUA^(alpha_k/(alpha_k - 1))*1.0032; # MUK = MUY/MUA;
  # delta_1 = MUK/beta - (1 - delta);
  # investment = (MUK - 1 + delta)*alpha_k/delta_1; # consumption = 1 - 0.2 - investment;
  # wages = alpha_h/1.15/consumption; # habit = 1 - b/MUY; # kept = 1 - beta*b/MUY;
  # xi = 1 - beta*(1 - gamma);
  // The disutility of work, as a share of consumption net of habit.
  # work = kept*wages/(theta*habit + gamma/xi*wages*kept);
  # muy = exp(alpha_k/(alpha_k - 1)*mua + mux);
  # muy_next = exp(alpha_k/(alpha_k - 1)*mua(+1) + mux(+1));
  # muk = muy/exp(mua); # muk_next = muy_next/exp(mua(+1));
  # net = (exp(c) - b*exp(c(-1))/(MUY*muy))/habit;
  # net_next = (exp(c(+1)) - b*exp(c)/(MUY*muy_next))/habit;
  # marginal = exp(zeta)*(1 - work)/(net - work*exp(theta*h + s));
  # marginal_next = exp(zeta(+1))*(1 - work)/(net_next - work*exp(theta*h(+1) + s(+1)));
  # eta = work*gamma/xi;
  # wear = delta + delta_1*(exp(u) - 1 + curvature/2*(exp(u) - 1)^2);
  # wear_next = delta + delta_1*(exp(u(+1)) - 1 + curvature/2*(exp(u(+1)) - 1)^2);
  # x = MUK*muk*exp(i - i(-1)); # x_next = MUK*muk_next*exp(i(+1) - i);
  # discount = beta/(MUK*muk_next)*exp(lambda(+1) - lambda);

  exp(y) = exp(z)*(exp(u + k(-1))/muk)^alpha_k*exp(alpha_h*h);
  exp(y) = consumption*exp(c) + investment*exp(i) + 0.2*exp(g + xg);
  exp(xg) = exp(rho_xg*xg(-1))/muy;
  exp(k) = (1 - wear)*exp(k(-1))/(MUK*muk)
    + (1 - (1 - delta)/MUK)*exp(zi + i)*(1 - kappa/2*(x - MUK)^2);
  exp(s) = net^gamma*(exp(s(-1))/muy)^(1 - gamma);
  kept*(1 - eta)*exp(lambda) = marginal - eta*exp(p + s)/net
    - beta*b/(MUY*muy_next)*(marginal_next - eta*exp(p(+1) + s(+1))/net_next);
  marginal*exp(theta*h + s) = exp(lambda + y - markup);
  exp(p) = xi*marginal*exp(theta*h) + (1 - xi)*exp(p(+1) + s(+1) - s);
  exp(q)*(1 + curvature*(exp(u) - 1)) = exp(y - u - k(-1))*muk;
  exp(q) = discount*(delta_1*exp(y(+1) - k)*muk_next + exp(q(+1))*(1 - wear_next));
  1 = exp(q + zi)*(1 - kappa/2*(x - MUK)^2 - kappa*(x - MUK)*x)
    + discount*exp(q(+1) + zi(+1))*kappa*(x_next - MUK)*x_next^2;
  LAWS
end;
steady_state_model; y = 0; end;
varobs y c i h g z mua;
"""
#: One stored result, for a run without the checkout: the nearest economy with no news at all.
# fmt: off
POINT = [4.74, 0.0019, 9.11, 0.34, 0.91, 0.72, 0.48, 0.38, 0.47, 0.92, 0.98, 0.96, 0.17, 0.21, 0.16,
         0.16, 0.38, 0.08, 0.1, 11.72, 1.93, 5.5, 0.65, 0.11, 0.09, 0.5, 4.79, 0.51, 0.62, 0.57,
         0.37, 4.03, 1.89, 2.21]
NO_NEWS = [4.419419, 0.001113221, 10.80412, 0.2941654, 0.9274568, 0.7248377, 0.4725174, 0.3815547,
           0.7266116, 0.9342783, 0.9894845, 0.9612812, 0.2432866, 0.308719, 0.0, 0.0, 0.4010145,
           0.0, 0.0, 10.27501, 0.0, 0.0, 0.665801, 0.0, 0.0, 4.156211, 0.0, 0.0, 0.9199032, 0.0,
           0.0, 6.733012, 0.0, 0.0]
# fmt: on
type Case = tuple[str, Sequence[float], Sequence[float], tuple[str, ...], int, float, float]


@cache
def economy(moving_averages: tuple[str, ...]) -> Model:
    """Each shock has news 4 and 8 periods ahead, or else those lags of a single innovation."""
    innovations, laws = [], []
    for x in SHOCKS:
        own = {lag: f"e_{x}_{0 if x in moving_averages else lag}" for lag in (0, 4, 8)}
        terms = (f"{x}_{lag}/100*{e}({-lag})" for lag, e in own.items())
        laws.append(f"{x} = rho_{x}*{x}(-1) + {' + '.join(terms)};")
        innovations += dict.fromkeys(own.values())
    text = (
        f"var {' '.join(SHOCKS)}; varexo {' '.join(innovations)}; parameters {' '.join(NAMES)};\n"
        + "".join(f"{name} = {value};\n" for name, value in zip(NAMES, POINT, strict=True))
        + ECONOMY.replace("LAWS", "\n".join(laws))
        + f"shocks; {' '.join(f'var {e} = 1;' for e in innovations)} end;\n"
    )
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "news.mod").write_text(text)
        return load(path)


def stored_cases(folder: Path) -> Iterator[Case]:
    for path in sorted(folder.glob("Output files/**/Sgul_*.mat")):
        saved = {} if "MP" in path.parts else loadmat(path, squeeze_me=True)
        if "kl" in saved:
            rival, one = saved["thetaa"].astype(float), re.search(r"msel_(\d)", path.name)
            rival[saved["parsel"] - 1] = saved["xestpso2"]
            averages = (SHOCKS[int(one[1]) - 2],) if one else SHOCKS * ("ma2" in path.name)
            yield (
                path.stem,
                saved["thetab"],
                rival,
                averages,
                *(saved[key] for key in ("n", "kl", "ed200")),
            )


def at(model: Model, values: Sequence[float]) -> Model:
    """A 35th value is the size of an error that these observables do not have."""
    return model.set(**dict(zip(NAMES, map(float, values), strict=False)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stored", type=Path, metavar="CHECKOUT")
    parser.add_argument("--quick", action="store_true", help="the same as without --stored")
    stored = parser.parse_args().stored
    one: Case = "no news", POINT, NO_NEWS, (), 400, 0.07731189475590819, 0.9993004084333755
    cases = stored_cases(stored) if stored else [one]
    with threadpool_limits(1), Comparison(__doc__.splitlines()[0]) as table:
        for name, point, values, averages, nodes, kl, power in cases:
            own, rival = at(economy(()), point), at(economy(averages), values)
            unit, ours = (
                10.0 ** np.floor(np.log10(kl)),
                by_a_rule(own, rival, *gauss_legendre(nodes)),
            )
            table.figure(f"{name}, KL / {unit:g}", kl / unit, ours / unit, 1e-4)
            found = compare(own, rival, periods=200)
            print(f"    The whole integral is {found.kl / kl:.3f} times theirs.", end=" ")
            print(f"The power is {found.power:.3f}, and theirs {power:.3f}.")
