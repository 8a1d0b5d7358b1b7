"""Incidents, acknowledgement and maintenance. All of it is pure: troubles and time in, and what to tell out."""
