"""Running the checks on a model, and the result."""

from bayesid.diagnosis.result import Diagnosis, open_diagnosis
from bayesid.diagnosis.running import diagnose

__all__ = ["Diagnosis", "diagnose", "open_diagnosis"]
