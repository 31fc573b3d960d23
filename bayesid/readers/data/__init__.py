"""Observed data, from the files and tables that people already have."""

from bayesid.readers.data.observations import Observations, read_data

__all__ = ["Observations", "read_data"]
