"""Mirrors the sites' problems. Events say what happened and when. States say what is wrong, and have the last word."""

import time
from collections import deque
from collections.abc import Iterable
from dataclasses import replace

from headend.alarms.problems import FLAPPING, Trouble
from headend.config.outputs import BAD_MESSAGES
from headend.core.alerting import Alerting
from headend.journal.events import Event, EventDraft
from headend.journal.instants import Instant, wall_offset
from headend.journal.journal import Journal
from headend.journal.problems import CHIP, LINK, Acknowledgement
from headend.journal.records import Records, decoder
from headend.office import limits
from headend.office.alarms import messages, troubles
from headend.office.alarms.groups import FleetGroups
from headend.office.alarms.seen import Seen
from headend.office.config import OfficeConfig
from headend.office.events import SiteEvent, wall_of
from headend.office.filters import key_of, picked, split_key
from headend.office.fleet import Fleet, News
from headend.office.site import WatchedSite
from headend.support import wire
from headend.support.payloads import Json, timestamp
from headend.support.wording import plain

SILENCE = CHIP
"""The name of a site's own fault. Its box does not answer, and then nothing is known of its links."""
AFTER_STATE, AFTER_EVENT = 1.5, 8.0
"""A state waits for the event that explains it. An event is overruled only once its state has had ample time."""
BACKLOG_SECONDS = 600.0
"""For so long after a state has decided, older events of that device change nothing."""
_KEPT_KEYS = (
    "id",
    "seq",
    "time",
    "site",
    "event_type",
    "reason",
    "severity",
    "message",
    "subject",
    "ending",
    "down_seconds",
)


class AlarmStores:
    def __init__(self, records: Records) -> None:
        self.seen = records.store("office/seen/", decoder(Seen))
        """By site."""
        self.muted = records.store("office/muted/", bool)
        """The keys of the devices that their sites have under maintenance or out of service."""


class Mirror(Alerting):
    def __init__(self, config: OfficeConfig, journal: Journal, stores: AlarmStores, fleet: Fleet) -> None:
        super().__init__(journal, config.incidents, messages.OfficeComposer)
        self._fleet, self._stores, self._maintenance = fleet, stores, journal.problems.maintenance
        self._events: deque[tuple[WatchedSite, SiteEvent, bool]] = deque(maxlen=limits.WAITING_EVENTS)
        """If the oldest have to go, the states still say what is wrong."""
        self._to_compare: dict[str, tuple[float, bool]] = {}
        """By key: when to compare its problems with its state, and whether a new state asks for that."""
        self._decided: dict[str, tuple[float, float]] = {}
        """By key: the site's time of what a state has decided, and until when that outweighs older events."""
        self._picked: dict[str, dict[str, frozenset[str]]] = {}
        """By site, and then by selector."""
        self._problems.unsure.clear()
        self.reconfigure(config)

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
        self._events.extend((site, each, False) for each in events if each.wall >= (site.first_seen or 0))

    def is_muted(self, device: str | None) -> bool:
        return device is not None and (device in self._stores.muted or split_key(device)[0] in self._maintenance)

    def is_flapping(self, device: str) -> bool:
        return (problem := self._problems.of(device).get(FLAPPING)) is not None and not problem.end

    def _take_events(self, now: Instant) -> None:
        seen: dict[str, Seen] = {}
        while self._events:
            site, event, is_live = self._events.popleft()
            if self._fleet.sites.get(site.name) is not site or (site.is_real and event.payload.get("simulated")):
                continue
            before = seen.get(site.name) or self._stores.seen.get(site.name, Seen())
            if after := before.adding(event.payload["seq"], event.wall, is_live):
                seen[site.name] = after
                self._take_event(site, event, now, is_in_order=after.ranges[-1][1] == event.payload["seq"] and is_live)
        for name, each in seen.items():
            self._stores.seen.put(name, each, lazily=True)

    def _take_event(self, site: WatchedSite, event: SiteEvent, now: Instant, is_in_order: bool) -> None:
        key, name = key_of(site.name, event.device), troubles.name_in(event)
        if not self._is_watched(site, event.device):
            return
        facts, old = troubles.facts_of(event), self._problems.of(key).get(name or "")
        self._pass_on(key, facts)
        decided, until = self._decided.get(key, (0, 0))
        is_overruled = event.wall < decided and now.monotonic < until
        if is_overruled or (old and not is_in_order and event.wall < old.changed.wall):
            return
        if event.device and (is_in_order or (name and not self._problems.lasting(key))):
            self._set_muted(key, bool(facts.get("maintenance")) or facts.get("in_service") is False)
        _, has_state = self._to_compare.get(key, (0, False))
        self._to_compare[key] = now.monotonic + (AFTER_STATE if has_state and is_in_order else AFTER_EVENT), False
        is_start, at = event.event_type in ("loss", "error"), self._when(site, event.wall, now)
        is_replaced = name == CHIP and not is_start and old and old.reason != event.reason  # by another of its faults
        if name and not is_replaced and (old or len(self._problems.of(key)) < limits.PROBLEMS_OF_A_DEVICE):
            if old and self._problems.ends_at(old) <= at.monotonic:  # a backlog can have both, hours apart
                self._finish(old)
            kept = {each: facts[each] for each in _KEPT_KEYS if each in facts} | {"device": key}
            trouble = Trouble(event.reason or "", f"{self._name(site.name)}: {facts['message']}") if is_start else None
            self._observe(key, name, trouble, lambda: kept, now, at)

    def _compare_soon(self, site: WatchedSite, devices: Iterable[str | None]) -> None:
        due = time.monotonic() + AFTER_STATE
        for key in (key_of(site.name, device) for device in devices):
            self._to_compare[key] = min(due, self._to_compare.get(key, (due, False))[0]), True

    def _compare_states(self, now: Instant) -> None:
        for key in [key for key, (due, _) in self._to_compare.items() if due <= now.monotonic]:
            name, device = split_key(key)
            site = self._fleet.sites.get(name)
            if site and site.quiet_since is None and now.monotonic < site.states_hold_from:
                continue
            del self._to_compare[key]
            if site and site.quiet_since is None:  # or its states may be old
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
            if given := camera.acknowledged:  # it also covers a fault that keeps coming back, and is gone just now
                for problem in self._problems.lasting(key):
                    self._take_acknowledgement(key, problem.name, given, now)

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
            if given:
                self._take_acknowledgement(key, name, given, now)

    def _take_acknowledgement(self, key: str, name: str, given: wire.Acknowledgement, now: Instant) -> None:
        if not self._problems.of(key)[name].acknowledged:
            note = plain(given.get("note"))[:500] or None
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
        marks: Json = {"maintenance": True} if self.is_muted(key) else {}
        details = {**draft.details, **marks, **({"time": at.time} if at else {})}
        return self._journal.events.record(key, replace(draft, details=details))

    def _pass_on(self, key: str, facts: Json) -> None:
        """To the outputs that are sent every event."""
        is_wanted = any(not each.sends_incidents and each.watches(key) for each in self._outputs)
        if is_wanted and facts["reason"] != "incident":
            self._record(key, EventDraft(facts["event_type"], facts["reason"], "info", facts["message"], facts))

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

    def _when(self, site: WatchedSite, wall: float, now: Instant) -> Instant:
        is_unset = site.view.info is not None and site.view.info["clock_synced"] is False
        is_wrong = wall > now.wall or (is_unset and wall < (site.first_seen or 0))
        return now if is_wrong else Instant.at(wall - wall_offset())

    def _name(self, device: str | None) -> str:
        if device is None:
            return "The office"
        name, own = split_key(device)
        listed = ((site.devices if (site := self._fleet.sites.get(name)) else None) or {}).get(own or "")
        title = plain(self._config.title(name))
        return f"{listed.name if listed else own} at {title}" if own else title
