"""What people run: an agent in an environment, and simulated adaptive trials."""

from rankrl.experiments._generative import simulate_counts
from rankrl.experiments._loop import run
from rankrl.experiments._trials.design import Design
from rankrl.experiments._trials.simulation import Simulation, simulate_trial, tune_superiority

__all__ = ["Design", "Simulation", "run", "simulate_counts", "simulate_trial", "tune_superiority"]
