"""The simulated site behind `headend demo`."""
