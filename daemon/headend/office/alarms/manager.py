"""The office's problems. Events say what happened and when. States say what is wrong now, and have the last word."""

import math
import time
from collections import deque
from collections.abc import Iterable
from dataclasses import asdict
from functools import partial

from headend.alarms.links import with_link
from headend.alarms.problems import FLAPPING, Trouble, common_acknowledgement
from headend.config.outputs import BAD_MESSAGES, SITE_SILENT, OutputConfig
from headend.core.alerting import Alerting
from headend.journal.events import Event, EventDraft
from headend.journal.instants import Instant, wall_offset
from headend.journal.journal import Journal
from headend.journal.problems import CHIP, LINK, Acknowledgement, Maintenance
from headend.journal.records import Records, decoder
from headend.office import limits
from headend.office.alarms import messages, troubles
from headend.office.alarms.groups import FleetGroups
from headend.office.alarms.seen import Seen
from headend.office.alarms.silence import newly_silent
from headend.office.config import NAME, OfficeConfig
from headend.office.events import SiteEvent, wall_of
from headend.office.filters import key_of, picked, split_key
from headend.office.fleet import Fleet, News
from headend.office.site import WatchedSite
from headend.support.payloads import Json, timestamp
from headend.support.wording import plain, spoken_duration

SILENCE = CHIP
"""The name of a site's own fault. Its box does not answer, and then nothing is known of its links."""
AFTER_STATE, AFTER_EVENT = 1.5, 8.0
"""A state waits for the event that explains it. An event is overruled only once its state has had ample time."""
BACKLOG_SECONDS = 600.0
"""For so long after a state has decided, older events of that device change nothing."""
REFUSAL_SECONDS = 600.0
INTERVAL = 0.25
_KEPT_KEYS = ("id", "seq", "time", "site", "event_type", "reason", "subject", "down_seconds", "simulated")


class AlarmStores:
    def __init__(self, records: Records) -> None:
        self.seen = records.store("office/seen/", decoder(Seen))
        """By site."""
        self.muted = records.store("office/muted/", bool)
        """The keys of the devices that their sites have under maintenance or out of service."""


class OfficeAlarms(Alerting):
    def __init__(self, config: OfficeConfig, journal: Journal, stores: AlarmStores, fleet: Fleet) -> None:
        super().__init__(journal, config.incidents, messages.OfficeComposer)
        self._fleet, self._stores, self._maintenance = fleet, stores, journal.problems.maintenance
        self._events: deque[tuple[WatchedSite, SiteEvent, bool]] = deque()
        self._to_compare: dict[str, tuple[float, bool]] = {}
        """By key: when to compare its problems with its state, and whether a new state asks for that."""
        self._decided: dict[str, tuple[float, float]] = {}
        """By key: the site's time of what a state has decided, and until when that outweighs older events."""
        self._picked: dict[str, dict[str, frozenset[str]]] = {}
        """By site, and then by selector."""
        self._judged_at = -math.inf
        self.last_step = time.monotonic()
        self._problems.unsure.clear()
        self._problems.never_intermittent = (SITE_SILENT,)  # `silent_after` has already left out the short ones
        self.reconfigure(config)
        self._follow_site_alarms()

    def reconfigure(self, config: OfficeConfig) -> None:
        self._config, self.calendar.zone, self._problems.config = config, config.zone, config.incidents
        self._incidents.groups = FleetGroups(self._fleet, config.incidents.group_by)
        self._site_labels = {key for each in config.sites.values() for key in each.labels}
        self._outputs = [each for each in config.outputs.values() if each.type != "heartbeat"]
        for output in self._outputs:
            output.follow(self._picks)
        self._picked.clear()
        self.recipients.reconfigure(config.outputs)
        self._offer_all(Instant.now())
        for site in self._fleet if self._outputs else ():
            self._compare_soon(site, [None, *site.cameras])

    def take(self, news: News) -> None:
        site = news.site
        if news.leaf == "devices":
            self._picked.pop(site.name, None)
        if not self._outputs:  # nobody would be told, and the dashboard goes by the states
            return
        if news.leaf == "event":
            self._events.append((site, news.value, True))
        elif news.leaf in ("state", "summary"):
            self._compare_soon(site, [news.device])
        elif news.leaf in ("devices", "status"):
            self._compare_soon(site, [None, *site.cameras])

    def take_late(self, site: WatchedSite, events: Iterable[SiteEvent]) -> None:
        """From the site's journal. What happened before the office first saw the site is only history."""
        if self._outputs:
            self._events.extend((site, each, False) for each in events if each.wall >= (site.first_seen or 0))

    def is_muted(self, device: str | None) -> bool:
        return device is not None and (device in self._stores.muted or split_key(device)[0] in self._maintenance)

    def is_flapping(self, device: str) -> bool:
        return (problem := self._problems.of(device).get(FLAPPING)) is not None and not problem.end

    def for_output(self, event: Json, output: OutputConfig) -> Json:
        event = messages.with_sites(event)
        site = self._fleet.sites.get(event["site"])
        event |= {"simulated": True} if site and site.view.is_simulated and not site.is_real else {}
        event |= messages.headline(event) if output.is_for_people else {}
        if site and output.templates:
            device, own = (site.devices or {}).get(event["device"]), self._config.site(site.name)
            event["name"] = device.name if device else event["device"] or self._config.title(site.name)
            event["labels"] = {**(device.labels if device else {}), **own.labels}
        return with_link(
            event, self._config.dashboard_url, partial(messages.place_of, office=NAME), output.is_for_people
        )

    def status(self, site: str) -> Json:
        """What the office itself holds of a site."""
        silence, maintenance = self._problems.of(site).get(SILENCE), self._maintenance.get(site)
        silence = silence if silence and not silence.end else None
        acknowledged = common_acknowledgement([silence] if silence else [])
        until = maintenance and timestamp(maintenance.began.wall + maintenance.seconds)
        return {
            "silent_since": silence and silence.changed.time,
            "acknowledged": acknowledged and asdict(acknowledged),
            "maintenance": maintenance and {"by": maintenance.by, "until": until, "note": maintenance.note},
        }

    def acknowledge_office(self, by: str, note: str | None) -> bool:
        """Its own alarms. Tells whether there were any."""
        return bool(self._acknowledge(None, Acknowledgement(by, timestamp(time.time()), note)))

    def acknowledge_site(self, site: WatchedSite, by: str, note: str | None) -> None:
        """The cameras of a site that is heard wait for the site's own word."""
        given = Acknowledgement(by, timestamp(time.time()), note)
        if site.quiet_since is None:
            self._acknowledge(site.name, given, [BAD_MESSAGES])
        for key in self._keys_of(site.name) if site.quiet_since is not None else ():
            self._acknowledge(key, given)

    def set_maintenance(self, site: WatchedSite, seconds: float, by: str, note: str | None) -> None:
        """0 ends it."""
        self._maintenance.put(site.name, Maintenance(Instant.now(), seconds, by, note) if seconds else None)
        for key in () if seconds else self._keys_of(site.name):
            self._unmute(key)

    def forget(self, site: WatchedSite) -> None:
        for key in self._keys_of(site.name):
            self._remove_all(key, f"{self._name(key)} is no longer watched by the office")
        for store in (self._stores.seen, self._stores.muted, self._maintenance, self._journal.problems.recent):
            store.keep_only(lambda key: split_key(key.partition("/")[0])[0] != site.name)

    def _step(self, now: Instant) -> float:
        self.last_step = now.monotonic
        if self._fleet.is_current:
            self._take_events(now)
            if now.monotonic >= self._judged_at + INTERVAL:
                self._judged_at = now.monotonic
                self._judge_sites(now)
                self._compare_states(now)
        self._advance(now)
        self._problems.changed_incidents.clear()
        return now.monotonic + INTERVAL

    def _judge_sites(self, now: Instant) -> None:
        for site in self._fleet:
            before, problems = site.quiet_since, self._problems.of(site.name)
            site.judge(now.monotonic)
            if site.quiet_since != before:
                self._fleet.save(site)
                self._compare_soon(site, [None, *site.cameras] if self._outputs else ())
            if site.quiet_since is None and (silence := problems.get(SILENCE)) and not silence.end:
                after = now.monotonic - silence.changed.monotonic
                text = f"{self._name(site.name)} is back after {spoken_duration(after)}."
                self._raise(
                    site.name,
                    SILENCE,
                    None,
                    now,
                    EventDraft("clear", SITE_SILENT, "cleared", text, {"down_seconds": round(after, 3)}),
                )
            if site.last_refusal or BAD_MESSAGES in problems:
                self._judge_refusals(site, now)
            if (maintenance := self._maintenance.get(site.name)) and maintenance.end <= now.monotonic:
                self.set_maintenance(site, 0, "", None)
        quiet = [
            each for each in self._fleet if each.quiet_since is not None and not self.status(each.name)["silent_since"]
        ]
        for site in (
            newly_silent(quiet, self._config, now.monotonic) if now.monotonic >= self._fleet.judged_from else ()
        ):
            since, cause = Instant.at(site.quiet_since or 0), messages.CAUSES[site.status(now.monotonic)]
            text = f"{self._name(site.name)} has been silent since {self.calendar.spoken(since.wall)}: {cause}."
            self._raise(site.name, SILENCE, Trouble(SITE_SILENT, text), now, at=since)

    def _judge_refusals(self, site: WatchedSite, now: Instant) -> None:
        """After a restart of the office, one that was raised before gets the same time to recur."""
        problem = self._problems.of(site.name).get(BAD_MESSAGES)
        at, cause = site.last_refusal or (self._fleet.judged_from, "")
        if now.monotonic > at + REFUSAL_SECONDS:
            self._raise(site.name, BAD_MESSAGES, None, now)
        elif cause and (not problem or problem.end):
            self._raise(site.name, BAD_MESSAGES, Trouble(BAD_MESSAGES, f"{self._name(site.name)}: {cause}."), now)

    def _take_events(self, now: Instant) -> None:
        seen: dict[str, Seen] = {}
        while self._events:
            site, event, is_live = self._events.popleft()
            if self._fleet.sites.get(site.name) is not site or (site.is_real and event.payload.get("simulated")):
                continue
            before = seen.get(site.name) or self._stores.seen.get(site.name, Seen())
            if after := before.adding(event.payload["seq"], event.wall):
                seen[site.name] = after
                self._take_event(site, event, now, is_in_order=after.ranges[-1][1] == event.payload["seq"] and is_live)
        for name, each in seen.items():
            self._stores.seen.put(name, each, lazily=True)

    def _take_event(self, site: WatchedSite, event: SiteEvent, now: Instant, is_in_order: bool) -> None:
        key, facts = key_of(site.name, event.device), event.payload
        decided, until = self._decided.get(key, (0, 0))
        if not self._is_watched(site, event.device) or (event.wall < decided and now.monotonic < until):
            return
        if event.device:
            self._set_muted(key, bool(facts.get("maintenance")) or facts.get("in_service") is False)
        name, problems = troubles.name_in(event), self._problems.of(key)
        old = problems.get(name or "")
        if old and not is_in_order and event.wall < old.changed.wall:
            return
        self._pass_on(key, facts)
        is_start = event.event_type in ("loss", "error")
        if name and (is_start or name != CHIP or (old and old.reason == event.reason)):
            text = plain(facts["message"][: troubles.LONGEST_TEXT])
            kept = {each: facts[each] for each in _KEPT_KEYS if each in facts}
            kept |= {"device": key, "message": text, "severity": plain(facts.get("severity"))[:16]}
            trouble = Trouble(event.reason or "", f"{self._name(site.name)}: {text}") if is_start else None
            if old or len(problems) < limits.PROBLEMS_OF_A_DEVICE:
                self._observe(key, name, trouble, lambda: kept, now, self._when(site, event.wall, now))
            _, has_state = self._to_compare.get(key, (0, False))
            self._to_compare[key] = now.monotonic + (AFTER_STATE if has_state and is_in_order else AFTER_EVENT), False

    def _compare_soon(self, site: WatchedSite, devices: Iterable[str | None]) -> None:
        due = time.monotonic() + AFTER_STATE
        for key in (key_of(site.name, device) for device in devices):
            self._to_compare[key] = min(due, self._to_compare.get(key, (due, False))[0]), True

    def _compare_states(self, now: Instant) -> None:
        for key in [key for key, (due, _) in self._to_compare.items() if due <= now.monotonic]:
            del self._to_compare[key]
            name, device = split_key(key)
            if (site := self._fleet.sites.get(name)) and site.quiet_since is None:  # or its states may be old
                self._compare(site, device, now)
        self._decided = {key: each for key, each in self._decided.items() if each[1] > now.monotonic}

    def _compare(self, site: WatchedSite, device: str | None, now: Instant) -> None:
        key, listed = key_of(site.name, device), (site.devices or {}).get(device or "")
        if device is None:
            self._match(site, key, dict(troubles.of_site(site, self._name(key))), (SILENCE, BAD_MESSAGES), None, now)
        elif site.devices is not None and not listed:
            self._remove_all(key, f"{self._name(key)} has been removed from the site's config")
        elif (camera := site.cameras.get(device)) and (self._problems.of(key) or self._is_watched(site, device)):
            self._set_muted(key, bool(camera.maintenance) or not camera.in_service)
            for problem in list(self._problems.of(key).values()) if listed and not listed.in_service else ():
                if problem.released:
                    self._retire(problem)
            # A dead chip, or a signal that has yet to hold, mends no link.
            found, lasting = dict(troubles.of_camera(camera, self._name(key))), () if camera.up else (LINK,)
            self._match(site, key, found, lasting, wall_of(camera.since), now)

    def _match(
        self,
        site: WatchedSite,
        key: str,
        found: dict[str, troubles.Found],
        lasting: tuple[str, ...],
        link_since: float | None,
        now: Instant,
    ) -> None:
        """Brings the problems in line with what is `found`. Those named in `lasting` do not end here."""
        problems = self._problems.of(key)
        for name in [*found, *sorted(problems.keys() - found.keys() - {*lasting})]:
            old, (trouble, since, given) = problems.get(name), found.get(name, (None, None, None))
            if bool(trouble) != bool(old and not old.end):
                since = since or (link_since if name == LINK else None)
                self._decided[key] = since or site.summary_wall, now.monotonic + BACKLOG_SECONDS
                at = self._when(site, since, now) if since else now
                self._raise(key, name, trouble, now, at=at if not old or at.monotonic > old.changed.monotonic else now)
            elif old and self._problems.can_be_told(old):
                self._offer([old])  # a selector may only now know its labels
            if given and not self._problems.of(key)[name].acknowledged:
                note = given.get("note") and plain(given["note"])[:500]
                stamp = timestamp(wall_of(given.get("time")) or now.wall)
                self._acknowledge(key, Acknowledgement(plain(given["by"])[:64], stamp, note), [name])

    def _raise(
        self,
        key: str,
        name: str,
        trouble: Trouble | None,
        now: Instant,
        draft: EventDraft | None = None,
        at: Instant | None = None,
    ) -> None:
        """Begins or ends a problem for which no event has come. It makes one."""

        def event() -> Json:
            return self._record(key, draft or self._draft(key, name, trouble), at).payload

        self._observe(key, name, trouble, event, now, at)

    def _record(self, key: str, draft: EventDraft, at: Instant | None = None) -> Event:
        marks = {"time": at.time} if at else {}
        details = {**draft.details, **marks, **({"maintenance": True} if self.is_muted(key) else {})}
        return self._journal.events.record(
            key, EventDraft(draft.event_type, draft.reason, draft.severity, draft.message, details)
        )

    def _pass_on(self, key: str, facts: Json) -> None:
        """To the outputs that are sent every event."""
        if facts["reason"] != "incident" and any(
            not each.sends_incidents and each.watches(key) for each in self._outputs
        ):
            details = {name: value for name, value in facts.items() if name != "device"}
            self._record(
                key, EventDraft(facts["event_type"], facts["reason"], "", plain(facts["message"][:1000]), details)
            )

    def _record_incident(self, draft: EventDraft) -> Json:
        return self._compose(None, draft)

    def _remove_all(self, key: str, text: str) -> None:
        for problem in list(self._problems.of(key).values()):
            self._remove(problem, self._record, text)
        self._stores.muted.put(key, None, lazily=True)

    def _set_muted(self, key: str, is_muted: bool) -> None:
        if is_muted != (key in self._stores.muted):
            self._stores.muted.put(key, is_muted or None, lazily=True)
            if not is_muted:
                self._unmute(key)

    def _is_watched(self, site: WatchedSite, device: str | None) -> bool:
        is_known = device is None or device in (site.cameras if site.devices is None else site.devices)
        return is_known and any(each.watches(key_of(site.name, device)) for each in self._outputs)

    def _picks(self, selector: str, key: str) -> bool:
        name = split_key(key)[0]
        found, site = self._picked.setdefault(name, {}), self._fleet.sites.get(name)
        if selector not in found:
            devices = {device: each.attributes for device, each in ((site and site.devices) or {}).items()}
            found[selector] = picked(selector, name, self._config.site(name).labels, self._site_labels, devices)
        return key in found[selector]

    def _keys_of(self, site: str) -> set[str]:
        return {each.device for each in self._problems if each.device and split_key(each.device)[0] == site}

    def _when(self, site: WatchedSite, wall: float, now: Instant) -> Instant:
        is_clock_wrong = (
            site.view.info is not None and site.view.info["clock_synced"] is False and wall < (site.first_seen or 0)
        )
        return now if is_clock_wrong or wall > now.wall else Instant.at(wall - wall_offset())

    def _name(self, device: str | None) -> str:
        if device is None:
            return "The office"
        name, own = split_key(device)
        listed = ((site.devices if (site := self._fleet.sites.get(name)) else None) or {}).get(own or "")
        title = plain(self._config.title(name))
        return f"{listed.name if listed else own} at {title}" if own else title
