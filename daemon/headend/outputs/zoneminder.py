"""ZoneMinder's `zmtrigger`: a loss starts an alarm on the camera's monitor, and the lock ends it."""

from headend.chips.faults import LOSSES
from headend.config.outputs import OutputConfig
from headend.outputs.tcp import field_text, send_line
from headend.support.payloads import Json

_SCORE, _LONGEST_TEXT, _TEST_SECONDS = 255, 255, 5


class Zoneminder:
    def __init__(self, name: str, config: OutputConfig) -> None:
        self._config = config

    async def send(self, event: Json) -> str | None:
        line = self._line(event)
        # What zmtrigger writes is news of other monitors. It closes only once it has acted, which keeps the order.
        return line and await send_line(self._config, f"{line}\n", has_echo=False)

    def _line(self, event: Json) -> str | None:
        cameras, event_type = self._config.cameras, event["event_type"]
        if event_type == "test":
            return _alarm(next(iter(cameras.values())), f"on+{_TEST_SECONDS}", "Test", event)
        if (monitor := self._config.camera_of(event)) is None:
            return None
        if event_type == "loss":
            return _alarm(monitor, "on", "Signal loss", event)
        if (event_type, event["reason"]) == ("error", "flapping"):  # its losses are held back until it settles
            return _alarm(monitor, "on", "Signal flapping", event)
        is_over = event_type == "lock" or (event_type == "clear" and event["reason"] in LOSSES)  # as when retired
        return f"{monitor}|cancel" if is_over else None


def _alarm(monitor: str, action: str, cause: str, event: Json) -> str:
    mark = "[simulated] " if event.get("simulated") else ""
    return f"{monitor}|{action}|{_SCORE}|{mark}{cause}|{field_text(event['message'], '|<>')[:_LONGEST_TEXT]}"
