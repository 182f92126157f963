"""Energy-efficient beamforming for communication and sensing. Arrays in, arrays out."""

from tris_hw.optimizer.design import Design, evaluate, scaled_to_fit
from tris_hw.optimizer.problem import Problem
from tris_hw.optimizer.solve import optimize
from tris_hw.optimizer.worst_case import WorstCase, worst_case

__all__ = [
    "Design",
    "Problem",
    "WorstCase",
    "evaluate",
    "optimize",
    "scaled_to_fit",
    "worst_case",
]
