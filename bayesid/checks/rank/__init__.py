"""The local rank tests of Iskrev, Komunjer and Ng, and Qu and Tkachenko."""

from bayesid.checks.rank.by_moments import iskrev
from bayesid.checks.rank.by_realization import komunjer_ng
from bayesid.checks.rank.by_spectrum import qu_tkachenko

__all__ = ["iskrev", "komunjer_ng", "qu_tkachenko"]
