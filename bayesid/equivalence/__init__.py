"""Whether two points give the observables the same distribution. The global checks share it."""
