"""Check against the public Smets-Wouters files, and against the published posterior.

Without --public there is only a check of the bundled model against filterpy.
"""

import argparse
from pathlib import Path

from bayesid import estimate, load, simulate, solve
from studies._comparing import Comparison
from studies._public import add_public_option, public_data, public_model, with_options

#: Dynare 5.3's, by `presample` and `lik_init`.
LIKELIHOODS = {(0, 1): -2136.39772910, (4, 1): -2062.70026862, (4, 2): -2023.50851125}
#: The public file's parameters, in the order of the bundled model's `estimated_params`.
THEIR_NAMES = """csadjcost csigma chabb cprobw csigl cprobp cindw cindp czcap cfc crpi crr cry crdy
constepinf constebeta constelab ctrend calfa crhoa crhob crhog crhoqs crhoms crhopinf crhow cmap
cmaw cgy stderr_ea stderr_eb stderr_eg stderr_eqs stderr_em stderr_epinf stderr_ew"""


def against_public_files(table: Comparison, folder: Path) -> None:
    theirs, ours, data = public_model(folder), load("smets_wouters"), public_data(folder)
    for (presample, start), expected in LIKELIHOODS.items():
        value = solve(with_options(theirs, presample=presample, lik_init=start)).log_likelihood
        table.figure(f"presample={presample}, lik_init={start}", expected, value, 1e-5)
    values = dict(zip(THEIR_NAMES.split(), map(ours.point.get, ours.estimated), strict=True))
    moved = with_options(theirs.set(**values), presample=0, lik_init=1)
    expected, value = solve(moved).log_likelihood, solve(ours, data).log_likelihood
    table.figure("the bundled model against the public file", expected, value, 1e-6)

    # The paper's sample starts in 1966, after four periods that start the filter.
    sample = with_options(ours, first_obs=71, presample=4, lik_init=2)
    tree = estimate(sample, data, random_seed=1, progressbar=False)
    print(f"\nThe posterior for 1966 to 2004, gates {tree.attrs['gates']}")
    print(f"{'':<12}{'published':>10}{'ours':>8}{'sd':>8}{'gap, sds':>10}")
    for name in ours.estimated:
        draws, published = tree["posterior"][name].values, ours.point[name]
        mean, sd = draws.mean(), draws.std()
        print(f"{name:<12}{published:>10.2f}{mean:>8.3f}{sd:>8.3f}{(mean - published) / sd:>10.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    add_public_option(parser)
    parser.add_argument("--quick", action="store_true", help="leave the public files out")
    options = parser.parse_args()
    with Comparison("Smets and Wouters (2007)") as table:
        model = load("smets_wouters")
        both = solve(model, simulate(model, 230, random_seed=1)).to_dict()
        table.figure("filterpy", both["log_likelihood_filterpy"], both["log_likelihood"], 1e-6)
        if options.public and not options.quick:
            against_public_files(table, options.public)
