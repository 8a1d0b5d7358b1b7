"""JSON and times, as every payload carries them."""

import json
from datetime import UTC, datetime
from typing import Any

Json = dict[str, Any]
EVENT_TYPES = ("lock", "loss", "error", "clear", "change")
_ENCODER = json.JSONEncoder(ensure_ascii=False, check_circular=False)


def to_json(payload: object) -> str:
    # A lone surrogate can come in through a JSON escape, and has no UTF-8 form.
    return _ENCODER.encode(payload).encode(errors="replace").decode()


def timestamp(wall: float) -> str:
    return datetime.fromtimestamp(wall, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def wall_time(stamp: str) -> float:
    return datetime.fromisoformat(stamp).timestamp()
