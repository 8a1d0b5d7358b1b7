"""What is sent events: a file for each type of output, and one delivery loop for all."""
