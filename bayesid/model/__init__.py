"""What a model is: equations, parameters, priors and the steady state."""
