"""Qu and Tkachenko (2023), "Using arbitrary precision arithmetic ...": the Leeper model.

The distances are set beside theirs on their own quadrature rule.
"""

# The figures are those stored in the authors' repository,
# tkatched/Identification-using-Arbitrary-Precision-Arithmetic at b6ad893, for sections 5.3, 5.4
# and S.2.4 in double precision: the nearest rival in another policy regime, and its distance.

import math
import tempfile
from pathlib import Path

import numpy as np

from bayesid import compare, load, regimes, with_sunspots
from studies._comparing import Comparison, Difference, is_quick
from studies._quadrature import by_a_rule, gauss_legendre

#: Leeper's (1991) cashless economy, with MA(1) policy shocks.
LEEPER = """
var pi b theta psi;
varexo e_m e_f;
parameters alpha beta gamma ma_m ma_f;
alpha = 1.5; beta = 0.9804; gamma = 1.2; ma_m = 0.5; ma_f = 0.5;
model(linear);
  pi(+1) = alpha*pi + theta;
  b + pi/beta = (1/beta - gamma*(1/beta - 1))*b(-1) + (alpha*pi(-1) + theta(-1))/beta
    - (1/beta - 1)*psi;
  theta = e_m + ma_m*e_m(-1);
  psi = e_f + ma_f*e_f(-1);
end;
shocks; var e_m; stderr 1; var e_f; stderr 1; end;
varobs pi b;
estimated_params;
  alpha, , 0.01, 3; beta, , 0.9, 0.999; gamma, , 0.01, 3; ma_m, , -0.999, 0.999;
  ma_f, , -0.999, 0.999; stderr e_m, , 0.001, 10; stderr e_f, , 0.001, 10;
end;
"""
NAMES = ["alpha", "beta", "gamma", "stderr_e_m", "stderr_e_f", "ma_m", "ma_f"]
NAMES += ["sunspot_pi_e_m", "sunspot_pi_e_f", "stderr_sunspot_pi"]
#: Active or passive, monetary and fiscal policy. PMPF is indeterminate.
POINTS = {"AMPF": {}, "PMAF": {"alpha": 0.3, "gamma": 0.1}}
#: The point, the rival, its values, the distance, and the power in 200 periods.
# fmt: off
STORED = [
    ("AMPF", "PMAF", [0.01, 0.9, 0.99, 0.89008086469, 10, 0.366310990061, -0.999],
     8.871702854758617, 1.0),
    ("PMAF", "AMPF", [1.01, 0.998009093174, 1.01, 1.32845568222, 10, -0.999, 0.0629432990591],
     0.9715489688435644, 0.985371531),
    ("AMPF", "PMPF", [0.664402256008, 0.980399966516, 1.19999958607, 0.257246459563,
                      0.999994136328, 0.86091527207, 0.499999381806, -3.45539771272,
                      2.7970392264e-07, 0.000145509285332],
     2.16053437e-12, 0.050002860),
    ("PMAF", "PMPF", [0.299999924828, 0.903592197633, 1.15868467128, 0.999999239441,
                      0.211178876713, 0.500001633358, 0.428464112056, 2.45841172002e-08,
                      -0.138418150496, 2.28038789542e-05],
     3.66284604e-11, 0.050011043),
    ("AMPF", "PMPF, one loading", [0.61932680588, 0.980399999991, 1.20000000028, 0.217179383275,
                                   1.0000000048, 0.95056107897, 0.500000001598, -4.09287878336,
                                   0, 0],
     2.1e-19, 0.049999920),
    ("PMAF", "PMPF, one loading", [0.299999354002, 0.96247676937, 1.02074829692, 1.00000000216,
                                   0.527033714466, 0.500000802742, 0.477505321721, 0,
                                   -0.0554552849802, 0],
     2.11903454e-13, 0.050001232),
    ("AMPF", "PMPF, not invertible", [0.575456356226, 0.980399999924, 1.19999999917,
                                      0.178183428141, 0.999999998978, 1.07652427489,
                                      0.50000000185, -4.98861706652, 0, 0],
     0.0, None),
    ("PMAF", "PMPF, not invertible", [0.300000450447, 0.90812439832, 1.04266469347,
                                      0.499999647361, 0.22106528052, 2.000000958, 0.43714285237,
                                      0, -0.132212621783, 0],
     2.06926008e-12, None),
]
# fmt: on


NORMAL = "theirs is a normal approximation, which is poor for a ratio this skewed"
#: The authors' rule steps over the peak that a root near 1 makes. The fine one does not.
THEIRS = gauss_legendre(100)
FINE = np.pi * (np.arange(30_000) + 0.5) / 30_000, np.full(30_000, 2 * np.pi / 30_000)

quick = is_quick(__doc__, "the first three rivals, and no search")
with tempfile.TemporaryDirectory() as folder:
    (file := Path(folder) / "leeper.mod").write_text(LEEPER)
    model = load(file)
with Comparison(__doc__) as table:
    for point, regime, values, kl, power in STORED[: 3 if quick else None]:
        own, label = model.set(**POINTS[point]), f"{point} against {regime}"
        form = with_sunspots(model, "pi") if len(values) == len(NAMES) else model
        rival = form.set(**dict(zip(NAMES, values, strict=False)))
        found, stored = compare(own, rival), by_a_rule(own, rival, *THEIRS)
        # The stored values are cut to 12 digits, which leaves a distance of about 1e-17.
        exponent = math.floor(math.log10(max(kl, 1e-16)))
        unit, within = 10.0**exponent, 1e-4 + 1e-16 / 10.0**exponent
        table.figure(f"{label}, KL / 1e{exponent}", kl / unit, stored / unit, within)
        if power is not None:
            known = Difference(1.0, NORMAL) if 0.9 < power < 0.999 else None
            table.figure(f"{label}, power", power, found.power, 1e-4, known)
        if not quick:
            fine = by_a_rule(own, rival, *FINE)
            assert math.isclose(fine, found.kl, rel_tol=1e-5, abs_tol=1e-17)
            print(f"    The whole integral is {found.kl:.6g}, and {fine:.6g} on 60,000 nodes.")
    for point, values in () if quick else POINTS.items():
        found = regimes(model.set(**values), random_seed=1)
        table.same(f"{point} has a twin under indeterminacy", True, found.details["twin"])
