"""What the kernel knows of the wall clock."""

_TIME_ERROR = 5
_TIMEX_BYTES = 256  # more than any platform's struct timex. All zeros ask, and change nothing


def is_synced() -> bool | None:
    """Whether a time service keeps it right. None where that cannot be asked."""
    try:
        import ctypes

        state = int(ctypes.CDLL(None).adjtimex(ctypes.create_string_buffer(_TIMEX_BYTES)))
    except (ImportError, AttributeError, OSError):
        return None
    return None if state < 0 else state != _TIME_ERROR
