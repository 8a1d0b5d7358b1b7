"""The keys of a JSON value, as lines."""


def keys(label, value, path=""):
    """Yields "label: a", "label: a[].b" and so on, at every depth."""
    if isinstance(value, list):
        for item in value:
            yield from keys(label, item, f"{path}[]")
    elif isinstance(value, dict):
        for key, item in value.items():
            below = f"{path}.{key}" if path else key
            yield f"{label}: {below}"
            yield from keys(label, item, below)
