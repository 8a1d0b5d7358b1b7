"""The simulated site behind `headend demo`, and the fleet behind `headend office demo`."""
