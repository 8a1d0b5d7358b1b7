"""Finds the installed backends, without importing them."""

BUILT_IN_BACKENDS = {"linux": "headend.buses.linux:open_bus", "sim": "headend.sim:open_bus"}


def backend_targets() -> dict[str, str]:
    """Each backend's name, with the "module:object" that it stands for."""
    from importlib.metadata import entry_points  # slow to import, and most sites use no plug-in

    return {point.name: point.value for point in entry_points(group="headend.backends")} | BUILT_IN_BACKENDS
