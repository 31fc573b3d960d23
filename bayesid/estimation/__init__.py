"""Estimating a model: the posterior, its verdicts, and what is computed from it."""
