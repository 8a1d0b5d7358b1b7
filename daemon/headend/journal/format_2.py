"""Converts the alarm records of format 2, in which a problem also said what all outputs had been told of it.

Its waiting messages become entries. An output that had none copies those of the recipient `*`.
"""

import json
import sqlite3
import uuid
from collections import defaultdict
from dataclasses import asdict
from datetime import datetime
from typing import Any

from headend.journal.instants import Instant
from headend.support.payloads import Json, timestamp

_CHIP_REASONS = ("unreachable", "wrong_chip", "bus_stalled")
_NAMES = {"loss": "link", "flapping": "link", "no_answer": "chip"}


def convert(db: sqlite3.Connection, records: Json) -> Json:
    old = {kind: _take(records, kind) for kind in ("problem", "incident", "notice")}
    waiting = _waiting_events(records, old["notice"])
    if not (old["problem"] or old["incident"] or waiting):
        return records
    newest = db.execute("SELECT payload FROM events ORDER BY seq DESC LIMIT 1").fetchone()
    common = {
        key: value
        for key, value in json.loads(newest[0] if newest else "{}").items()
        if key in ("seq", "site", "simulated")
    }
    openings = {subject: _opening(db, subject, each, common) for subject, each in old["incident"].items()}
    problems, told = dict[str, Json](), dict[str, Json]()
    for key, each in old["problem"].items():
        link = records.get(f"link/{each['device']}", {})
        for problem, is_told in _problems(key, each, link, openings.get(each["incident"]), common):
            problems[key := f"{problem['device'] or ''}/{problem['name']}"] = problem
            if is_told:
                told[key] = _entry(problem, None if each["told"] else each["incident"], is_told=True)
    incidents = {
        subject: {"since": each["since"], "devices": openings[subject]["devices"]}
        for subject, each in old["incident"].items()
    }
    records |= {f"problem/{key}": each for key, each in problems.items()}
    for subject, each in old["incident"].items():
        records[f"incident/{subject}"] = {
            "start": _change(openings[subject]),
            "since": each["since"],
            "devices": each["devices"],
        }
    for output, events in {"*": [], **waiting}.items():
        records[f"recipient/{output}"] = {"output": output, "address": ""}
        rows, known = _ledger(events, problems, told, incidents)
        records |= {f"told/{output}/{key}": row for key, row in rows.items()}
        records |= {f"told_incident/{output}/{subject}": each for subject, each in known.items()}
    return records


def _take(records: Json, kind: str) -> Json:
    keys = sorted(key for key in records if key.startswith(f"{kind}/"))
    return {key.removeprefix(f"{kind}/"): records.pop(key) for key in keys}


def _waiting_events(records: Json, notices: Json) -> dict[str, list[Json]]:
    """By output. Those that met a 404 had left the queue, and an output with a cursor keeps its own."""
    found: dict[str, list[Json]] = defaultdict(list)
    for key in sorted((key for key in records if key.startswith("not_found/")), key=lambda key: int(key.split("/")[2])):
        if f"cursor/output/{(output := key.split('/')[1])}" not in records:
            found[output].append(json.loads(records.pop(key)))
    for key, notice in notices.items():
        found[key.partition("/")[0]].append(json.loads(notice["event"]))
    return found


def _opening(db: sqlite3.Connection, subject: str, incident: Json, common: Json) -> Json:
    query = "SELECT payload FROM events WHERE device IS NULL AND event_type = 'error' ORDER BY seq DESC"
    for (payload,) in db.execute(query):
        if (event := json.loads(payload)).get("subject") == subject and event["reason"] == "incident":
            return dict(event)
    made = _event(common, None, "error", "incident", incident["since"]["time"], "")
    return made | {"subject": subject, "devices": incident["devices"]}


def _problems(key: str, old: Json, link: Json, opening: Json | None, common: Json) -> list[tuple[Json, bool]]:
    """Each with whether it has been told. A dead chip used to stand for the cut behind it too."""
    device, trouble, since = old["device"], old["trouble"], old["since"]
    name, event = _NAMES.get(trouble["kind"], key.partition("/")[2]), json.loads(old["event"] or "null")
    # What joined an incident after its message was never told.
    is_named = opening is not None and device in opening["devices"] and (not event or event["seq"] <= opening["seq"])
    is_told = is_named or old["told"] == "still_down" or (old["told"] and _NAMES.get(old["told"], name) == name)
    reason = "no_signal" if trouble["kind"] == "flapping" else trouble["reason"]
    if not event or _name(event) != name:
        event = _event(common, device, "loss" if name == "link" else "error", reason, since["time"], trouble["message"])
        event |= {"subject": name.partition("/")[2]} if "/" in name else {}
    problem = _problem(event) | {"since": since, "text": trouble["message"], "incident": old["incident"]}
    problem |= {"acknowledged": old["acknowledged"], "pending": None if is_told else since}
    problem |= {"released": since if is_told else None}
    if ended := old["ended"]:
        kind, why = ("lock", None) if name == "link" else ("clear", reason)
        end = json.loads(old["end_event"] or "null") or _event(common, device, kind, why, ended["time"], "It is over")
        problem |= {
            "end": {"event": end, "at": ended},
            "pending": problem["pending"] if old["is_pending"] and not old["is_held"] else None,
        }
    found = [(problem, bool(is_told))]
    if name == "chip" and link.get("up") is False and (is_told or old["told"]):
        cut = _problem(_event(common, device, "loss", "no_signal", link["since"]["time"], f"{device} has no link"))
        found.append((cut | {"acknowledged": old["acknowledged"], "released": cut["since"]}, True))
    return found


def _ledger(events: list[Json], problems: Json, told: Json, incidents: Json) -> tuple[dict[str, list[Json]], Json]:
    """Winds back, for one output, what its waiting messages would have told it."""
    rows: dict[str, list[Json]] = defaultdict(list)
    told, incidents, starts = dict(told), dict(incidents), dict[tuple[Any, ...], Json]()
    for event in events:
        subject = event["subject"] if event["reason"] == "incident" else None
        about = (subject,) if subject else (event["device"], _name(event) in ("link", "chip") or _name(event))
        if event["event_type"] in ("loss", "error"):
            starts[about] = event
            continue
        start = starts.pop(about, None)
        began = datetime.fromisoformat(event["time"]).timestamp() - event.get("down_seconds", 0)
        for own_start, own_end in zip(
            _of_each_device(start or event, event), _of_each_device(event, event), strict=True
        ):
            ended = _problem(own_start) | {"end": _change(own_end)} | ({} if start else {"since": _instant(began)})
            if not (subject and any(f"{ended['device']}/{name}" in problems for name in ("link", "chip"))):
                rows[f"{ended['device'] or ''}/{ended['name']}"].append(
                    _entry(ended, subject, is_told=not start) | {"ended": ended}
                )
        if subject and not start:
            incidents[subject] = {"since": _instant(began), "devices": event["devices"]}
    for start in starts.values():
        subject = start["subject"] if start["reason"] == "incident" else None
        keys = [f"{device}/{name}" for device in start["devices"] for name in ("link", "chip")] if subject else []
        for key in keys or [f"{start['device'] or ''}/{_name(start)}"]:
            if key in told and told[key]["incident"] == subject:
                told[key] = _entry(problems[key], subject, is_told=False)
        if subject and not any(
            entry["told"] and entry["incident"] == subject for row in rows.values() for entry in row
        ):
            incidents.pop(subject, None)
    for key, entry in told.items():
        rows[key].append(entry)
    return rows, incidents


def _of_each_device(event: Json, end: Json) -> list[Json]:
    """An incident's event did not say which of its devices had which fault."""
    if event["reason"] != "incident":
        return [event]
    is_start, is_chip = event is not end, "not answer" in event["message"]
    kind, reason = (
        ("error", "unreachable") if is_start and is_chip else ("loss", "no_signal") if is_start else ("lock", None)
    )
    common: Json = {key: event[key] for key in ("seq", "site", "simulated") if key in event}
    return [
        _event(common, device, kind, reason, event["time"], f"{device}: {event['message']}")
        for device in end["devices"]
    ]


def _name(event: Json) -> str:
    reason = event["reason"]
    if event["device"] is None:
        return "/".join(filter(None, (reason, event.get("subject"))))
    is_link = event["event_type"] in ("loss", "lock") or reason in (
        "flapping",
        "no_signal",
        "unlocked",
        "no_carrier",
        "no_data_link",
    )
    return "link" if is_link else "chip" if reason in _CHIP_REASONS else str(reason)


def _problem(event: Json) -> Json:
    start = _change(event)
    facts = {"device": event["device"], "name": _name(event), "reason": event["reason"] or "no_signal"}
    return {"id": event["id"], **facts, "since": start["at"], "text": event["message"], "start": start}


def _entry(problem: Json, incident: str | None, is_told: bool) -> Json:
    told = {"told": problem["id"], "told_at": asdict(Instant.now())} if is_told else {"told": None}
    return {"problem": problem["id"], "is_due": not is_told, "incident": incident, **told}


def _event(common: Json, device: str | None, event_type: str, reason: str | None, time: str, message: str) -> Json:
    severity = "cleared" if event_type in ("lock", "clear") else "major"
    facts = {"device": device, "event_type": event_type, "reason": reason, "severity": severity, "message": message}
    return {"id": str(uuid.uuid4()), "seq": 0, "time": time, **common, **facts}


def _change(event: Json) -> Json:
    return {"event": event, "at": _instant(datetime.fromisoformat(event["time"]).timestamp())}


def _instant(wall: float) -> Json:
    return asdict(Instant(timestamp(wall), wall, 0, None).by_present_clocks())
