"""Which parameters of a DSGE model can data teach you about, and which only look learned?

>>> import bayesid
>>> print(bayesid.diagnose(bayesid.load("an_schorfheide"), random_seed=1))
"""

import lazy_loader

from bayesid.support import caches

caches.provide_caches()

# The names are in __init__.pyi. Importing each on first use lets the command start at once.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
