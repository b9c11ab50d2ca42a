"""A simulated fab whose true values are known: the demo's data, and ground truth for tests and benchmarks."""

from fabdata.simulation.exports import SimulatedFab, simulate_fab

__all__ = ["SimulatedFab", "simulate_fab"]
