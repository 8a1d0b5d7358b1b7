"""Slows the answers to wrong tokens. It locks no address out, as all the clients of a proxy share one."""

import time

from headend.web.token import digest

STEP, MOST_STEPS = 0.25, 8
FORGET_AFTER = 300.0


class WrongTries:
    def __init__(self) -> None:
        self._last_tried: dict[bytes, float] = {}

    def delay(self, token: bytes) -> float:
        """It grows with each different token, so a screen that repeats an old one does not make a typing error slow."""
        now = time.monotonic()
        tried = self._last_tried | {digest(token): now}
        latest = sorted(tried.items(), key=lambda each: each[1])[-MOST_STEPS:]
        self._last_tried = {each: when for each, when in latest if when > now - FORGET_AFTER}
        return STEP * len(self._last_tried)
