"""The backend protocol, the worker thread of each bus, and the Linux backend."""
