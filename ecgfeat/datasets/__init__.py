"""Simulated ECGs and cohorts, and the MUSIC loader."""

from ecgfeat.datasets.ecg import simulate_ecg
from ecgfeat.datasets.noise import Noise
from ecgfeat.datasets.render import Simulation, render_ecg

__all__ = [
    "Noise",
    "Simulation",
    "render_ecg",
    "simulate_ecg",
]
