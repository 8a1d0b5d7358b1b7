"""Waiting on conditions."""

import time

TIMEOUT = 45.0  # generous, since only a failing test waits this long


def wait_for(condition, what, timeout=TIMEOUT, seen=None):
    """Returns the first true value of `condition()`. On a time-out, `seen()` says what there was instead."""
    __tracebackhide__ = True
    began = time.monotonic()
    while not (found := condition()):
        if (waited := time.monotonic() - began) > timeout:
            raise AssertionError(f"Waited {timeout:g} s for {what}." + (f" Seen:\n{seen()}" if seen else ""))
        time.sleep(min(max(0.005, waited / 10), 0.03))  # looking often would take a tenth of the tests' CPU
    return found


def matches(actual, expected):
    """Whether `actual` has all that is `expected`. Dicts may have more keys, at any depth."""
    if not isinstance(expected, dict):
        return actual == expected and isinstance(actual, bool) == isinstance(expected, bool)
    return isinstance(actual, dict) and all(key in actual and matches(actual[key], expected[key]) for key in expected)
