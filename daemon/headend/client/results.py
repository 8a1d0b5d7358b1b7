"""Prints what devices have answered to a command."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from headend.client.request import Answers
from headend.documents.terminal import local_time, tell
from headend.support.wire import Result
from headend.support.wording import plain


def print_results(answers: Answers, action: str | None, as_json: bool) -> None:
    if as_json:
        listed = [{"device": device, **each} for device, each in answers.results.items()]
        print(json.dumps(next(iter(answers.results.values())) if answers.is_one else listed))
    for device, result in answers.results.items():
        _show(result, None if answers.is_one else device, action, as_json)


def _show(result: Result, device: str | None, action: str | None, as_json: bool) -> None:
    """Among several, each device has one line."""
    prefix, data = f"{device}: " if device else "", result.get("data", {})
    if not as_json and result["status"] == "ok":
        lines = _alarm_lines(data, action) or list(_lines(data)) or ["Done."]
        print(plain(prefix + ", ".join(map(str.strip, lines))) if device else "\n".join(map(plain, lines)), flush=True)
    elif not as_json and device:
        print(plain(f"{prefix}{'no result' if result['status'] == 'unknown' else 'failed'}"), flush=True)
    is_told = action == "acknowledge" and not data.get("acknowledged")  # its line has said that
    for warning in () if is_told else result.get("warnings", ()):
        tell(f"warning: {prefix}{warning}")
    if result["status"] != "ok":
        tell(f"error: {prefix}{result.get('error', 'The command failed.')}")


def _alarm_lines(data: Mapping[str, Any], action: str | None) -> list[str]:
    if action == "acknowledge":
        return ["Acknowledged." if data.get("acknowledged") or data.get("site_alarms") else "Nothing to acknowledge."]
    if action == "verify":
        return ["Recorded as having passed the walk test."]
    if action in ("walk", "end_walk"):
        return ["Unplug the camera, and plug it in again." if action == "walk" else "Not being walked."]
    if action in ("maintenance", "end_maintenance"):
        until = data["maintenance"] and local_time(data["maintenance"]["until"])
        lines = [f"Under maintenance until {until}."] if until else []
        if plan := data.get("planned_maintenance"):
            # The site may have read the time that was typed in another zone than this terminal's.
            start, end = (local_time(plan[key], with_zone=True) for key in ("from", "until"))
            lines.append(f"Maintenance is planned from {start} until {end}.")
        return lines or ["Not under maintenance."]
    return []


def _lines(data: Mapping[str, object], indent: str = "") -> Iterator[str]:
    for key, value in data.items():
        if isinstance(value, dict) and value:
            yield f"{indent}{key}:"
            yield from _lines(value, f"{indent}  ")
        else:
            yield f"{indent}{key} = {value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)}"
