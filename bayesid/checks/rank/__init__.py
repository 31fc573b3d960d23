"""The local rank tests of Iskrev, Komunjer and Ng, and Qu and Tkachenko."""

from bayesid.checks.rank.by_moments import iskrev
from bayesid.checks.rank.by_realization import komunjer_ng
from bayesid.checks.rank.by_spectrum import qu_tkachenko
from bayesid.checks.rank.combinations import identified_combinations

__all__ = ["identified_combinations", "iskrev", "komunjer_ng", "qu_tkachenko"]
