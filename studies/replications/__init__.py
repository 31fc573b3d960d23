"""Published figures, Dynare's results and public data, beside ours."""
