"""Sees sites from outside, through the broker, as the commands do that talk to a running daemon."""
