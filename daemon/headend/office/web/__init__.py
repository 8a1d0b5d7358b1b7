"""The dashboard and the API of the office."""
