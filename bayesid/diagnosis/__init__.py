"""Running the checks on a model, combining their verdicts, and keeping the result."""
