"""Keeps glibc's allocator from holding on to memory. With another C library, these do nothing."""

from contextlib import suppress

_M_ARENA_MAX = -8


def share_one_heap() -> None:
    """Before any thread starts. Each would get a heap of its own, though only one runs Python at a time."""
    _call("mallopt", _M_ARENA_MAX, 1)


def release_free_memory() -> None:
    _call("malloc_trim", 0)


def _call(function: str, *arguments: int) -> None:
    with suppress(ImportError, AttributeError, OSError):
        import ctypes

        getattr(ctypes.CDLL(None), function)(*arguments)
