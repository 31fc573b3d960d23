"""The Numba code behind `Program`."""
