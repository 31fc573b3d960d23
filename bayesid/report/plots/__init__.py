"""The function that draws each picture. Importing them loads ArviZ's plots, which takes seconds."""

from bayesid.report.plots.learning_rate import plot_learning_rate
from bayesid.report.plots.near_twin import plot_near_twin
from bayesid.report.plots.paths import plot_responses, plot_smoothed_shocks, plot_smoothed_variables
from bayesid.report.plots.prior_posterior import plot_prior_posterior, plot_stability
from bayesid.report.plots.prior_sensitivity import plot_prior_sensitivity
from bayesid.report.plots.ridge import plot_ridge
from bayesid.report.plots.singular_values import plot_singular_values
from bayesid.report.plots.strength import plot_calibration_sensitivity, plot_prior_share

__all__ = [
    "plot_calibration_sensitivity",
    "plot_learning_rate",
    "plot_near_twin",
    "plot_prior_posterior",
    "plot_prior_sensitivity",
    "plot_prior_share",
    "plot_responses",
    "plot_ridge",
    "plot_singular_values",
    "plot_smoothed_shocks",
    "plot_smoothed_variables",
    "plot_stability",
]
