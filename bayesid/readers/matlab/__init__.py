"""An interpreter for the MATLAB that models use. It starts no program and writes no file."""
