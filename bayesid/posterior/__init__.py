"""The PyMC model and its sampling."""
