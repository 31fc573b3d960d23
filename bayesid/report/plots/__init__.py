"""Plots of a diagnosis. Each returns an ArviZ `PlotCollection`, drawn in the style in force."""

from bayesid.report.plots.learning import plot_learning_rate
from bayesid.report.plots.priors import plot_prior_posterior
from bayesid.report.plots.ridge import plot_ridge
from bayesid.report.plots.singular_values import plot_singular_values

__all__ = ["plot_learning_rate", "plot_prior_posterior", "plot_ridge", "plot_singular_values"]
