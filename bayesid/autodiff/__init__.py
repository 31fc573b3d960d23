"""Differentiable matrix programs, run by one compiled interpreter.

A likelihood is written once as matrix algebra on a `Graph`. The result is data, not code, so a
new model, sample or set of coordinates needs no compiling. The gradient is the reverse sweep
over the same instructions, with each operation's analytic adjoint.
"""
