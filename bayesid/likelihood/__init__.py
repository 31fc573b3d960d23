"""The exact Gaussian likelihood, in two forms, with its gradient."""
