"""The pattern of a sample's missing values."""

from dataclasses import dataclass


@dataclass(frozen=True)
class MissingPattern:
    """Which means and autocovariances a sample with these gaps can show, however long it is."""

    #: The pattern in words, such as "s is seen every 4th period".
    description: str
