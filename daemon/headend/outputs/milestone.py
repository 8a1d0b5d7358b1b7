"""Milestone's generic events: one line of ASCII for each TCP connection."""

from headend.config.outputs import OutputConfig
from headend.outputs.tcp import field_text, send_line
from headend.support.payloads import Json

_LONGEST_TEXT = 500


class Milestone:
    def __init__(self, name: str, config: OutputConfig) -> None:
        self._config = config

    async def send(self, event: Json) -> str:
        line = event_line(event, self._config.camera_of(event))
        return await send_line(self._config, line, has_echo=True)


def event_line(event: Json, camera: str | None) -> str:
    fields = {
        "site": event["site"],
        "camera": camera or event["device"] or "",
        "event": event["event_type"],
        "reason": event["reason"] or "",
        "time": event["time"],
        "id": event["id"],
        **({"simulated": "true"} if event.get("simulated") else {}),
        "text": field_text(event["message"], "=;")[:_LONGEST_TEXT],
    }
    line = "".join(f"{key}={value};" for key, value in fields.items())
    return f"headend;{line}\r\n"
