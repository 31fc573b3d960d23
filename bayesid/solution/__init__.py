"""From a model at a point to a state space."""
