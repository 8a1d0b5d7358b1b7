"""One module for each outside system. Each is a subscriber of the message bus, and delays nothing else."""
