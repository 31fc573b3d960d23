"""Simulation studies: a grid of diagnoses, run on one machine or many, and resumed if cut short."""

from bayesid.study.results import StudyResult
from bayesid.study.run import run_study

__all__ = ["StudyResult", "run_study"]
