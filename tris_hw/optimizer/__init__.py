"""Energy-efficient beamforming for communication and sensing. Arrays in, arrays out."""

from tris_hw.optimizer.baselines import conventional_base_station, matched_filter, zero_forcing
from tris_hw.optimizer.design import Design, evaluate, scaled_to_fit
from tris_hw.optimizer.optimality import Certificate
from tris_hw.optimizer.problem import Problem
from tris_hw.optimizer.solve import optimize
from tris_hw.optimizer.worst_case import WorstCase, angular_radius, worst_case

__all__ = [
    "Certificate",
    "Design",
    "Problem",
    "WorstCase",
    "angular_radius",
    "conventional_base_station",
    "evaluate",
    "matched_filter",
    "optimize",
    "scaled_to_fit",
    "worst_case",
    "zero_forcing",
]
