"""A paper's conclusions, such as responses, shares and counterfactuals, and what the data fix."""
