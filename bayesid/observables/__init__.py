"""What a point implies for the observables, whatever kind of model it belongs to."""
