"""What the office takes from one site before it refuses. Each is set well above real use."""

import time

SITES = 10_000
PACKET_BYTES = 8_000_000
"""An MQTT 5 broker does not even send the office a larger message."""
LIST_BYTES = 4_000_000
"""A list of devices or incidents, or a page of history."""
STATE_BYTES = 20_000
"""Parts of each state stay in memory."""
MESSAGE_BYTES = 100_000
PROBLEMS_OF_A_DEVICE = 64
WAITING_EVENTS = 50_000
"""Of all sites, for the alarms, which take none while the office is still subscribing."""

EVENTS, STATES, OTHERS = (120_000, 100), (20_000, 200), (20_000, 20)
"""Messages at once, and then each second. A bridge can hold 100,000 messages during an outage."""
BYTES_AS_A_MESSAGE = 2000
REFUSALS, FLOOD_SECONDS = (5000, 500), 300.0
"""More refused messages than these are a flood, and the topic is then not read for so long."""


class Budget:
    """A token bucket."""

    __slots__ = ("_burst", "_filled", "_per_second", "_tokens")

    def __init__(self, burst: float, per_second: float) -> None:
        self._burst, self._per_second = burst, per_second
        self._tokens, self._filled = burst, time.monotonic()

    def take(self, count: float, now: float) -> bool:
        self._tokens = min(self._burst, self._tokens + max(0, now - self._filled) * self._per_second)
        self._filled = now
        if is_allowed := self._tokens > 0:
            self._tokens -= count
        return is_allowed
