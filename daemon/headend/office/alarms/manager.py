"""The office's alarms: what it mirrors of the sites, and what only it can see, such as their silence."""

import math
import time
from dataclasses import asdict
from functools import partial

from headend.alarms.links import with_link
from headend.alarms.problems import Trouble, common_acknowledgement
from headend.config.outputs import BAD_MESSAGES, SITE_SILENT, OutputConfig
from headend.journal.events import EventDraft
from headend.journal.instants import Instant
from headend.journal.journal import Journal
from headend.journal.problems import Acknowledgement, Maintenance, Problem
from headend.office.alarms import messages
from headend.office.alarms.mirror import SILENCE, AlarmStores, Mirror
from headend.office.alarms.silence import Dropouts, newly_silent
from headend.office.config import NAME, OfficeConfig
from headend.office.events import wall_of
from headend.office.filters import key_of, split_key
from headend.office.fleet import Fleet, News
from headend.office.site import LATE, WatchedSite
from headend.support.payloads import Json, timestamp
from headend.support.wording import spoken_duration

REFUSAL_SECONDS = 600.0
INTERVAL = 0.25


class OfficeAlarms(Mirror):
    def __init__(self, config: OfficeConfig, journal: Journal, stores: AlarmStores, fleet: Fleet) -> None:
        super().__init__(config, journal, stores, fleet)
        self._judged_at, self.last_step = -math.inf, time.monotonic()
        self._dropouts: dict[str, Dropouts] = {}
        self._problems.never_intermittent = (SITE_SILENT,)  # `silent_after` has already left out the short ones
        self._follow_site_alarms()

    def take(self, news: News) -> None:
        super().take(news)
        site, had = news.site, news.leaf == "state" and news.value and news.value.maintenance
        is_early = had and site.name in self._maintenance and (wall_of(had["until"]) or 0) > time.time() + LATE
        if is_early and not site.is_stand_in and not any(each.maintenance for each in site.cameras.values()):
            self.set_maintenance(site, 0, "", None)  # someone at the site has ended it

    def for_output(self, event: Json, output: OutputConfig) -> Json:
        if output.type == "heartbeat":
            return event
        has_keys, event = event["device"] or event.get("devices"), messages.with_sites(event)
        is_of_one = has_keys and "sites" not in event
        # The office's own messages have a `site` too, and a real site may have that name.
        site = self._fleet.sites.get(event["site"]) if event["site"] != NAME or is_of_one else None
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

    def own_problems(self, site: str) -> list[Problem]:
        """Those that the site cannot tell of: its silence, and its refused messages."""
        problems = self._problems.of(site).values()
        return [each for each in problems if each.reason in (SITE_SILENT, BAD_MESSAGES) and not each.end]

    def is_intermittent(self, site: str, device: str) -> bool:
        """Its fault keeps coming back, so there are reminders even while it is up."""
        return any(each.is_intermittent for each in self._problems.lasting(key_of(site, device)))

    def acknowledge_office(self, by: str, note: str | None) -> bool:
        """Its own alarms. Tells whether there were any."""
        return bool(self._acknowledge(None, Acknowledgement(by, timestamp(time.time()), note)))

    def acknowledge_site(self, site: WatchedSite, by: str, note: str | None) -> None:
        """The cameras of a site that is heard wait for the site's own word."""
        given = Acknowledgement(by, timestamp(time.time()), note)
        if site.quiet_since is None:
            self._acknowledge(site.name, given, [SILENCE, BAD_MESSAGES])
        for key in self._keys_of(site.name) if site.quiet_since is not None else ():
            self._acknowledge(key, given)

    def set_maintenance(self, site: WatchedSite, seconds: float, by: str, note: str | None) -> bool:
        """0 ends it. False if one that ends later holds."""
        new = Maintenance(Instant.now(), seconds, by, note) if seconds else None
        if new and (old := self._maintenance.get(site.name)) and old.end > new.end:
            return False
        self._maintenance.put(site.name, new)
        for key in () if seconds else self._keys_of(site.name):
            self._unmute(key)
        return True

    def forget(self, site: WatchedSite) -> None:
        for key in self._keys_of(site.name):
            self._remove_all(key, f"{self._name(key)} is no longer watched by the office")
        self._dropouts.pop(site.name, None)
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
        quiet = []
        for site in self._fleet:
            before, problems = site.quiet_since, self._problems.of(site.name)
            site.judge(now.monotonic)
            if site.quiet_since != before:
                self._fleet.save(site)
                self._compare_soon(site, [None, *site.cameras] if self._outputs else ())
            dropouts = self._follow_dropouts(site, site.quiet_since != before, now.monotonic)
            if (silence := problems.get(SILENCE)) is None or silence.end:
                if dropouts:
                    self._begin_silence(site, now, dropouts)
                elif site.quiet_since is not None:
                    quiet.append(site)
            elif site.quiet_since is None and not dropouts:
                self._end_silence(site, now.monotonic - silence.changed.monotonic, now)
            if site.last_refusal or BAD_MESSAGES in problems:
                self._judge_refusals(site, now)
            if (maintenance := self._maintenance.get(site.name)) and maintenance.end <= now.monotonic:
                self.set_maintenance(site, 0, "", None)
        if now.monotonic >= self._fleet.judged_from:
            for site in newly_silent(quiet, self._config, now.monotonic):
                self._begin_silence(site, now)

    def _follow_dropouts(self, site: WatchedSite, has_changed: bool, now: float) -> Dropouts | None:
        """Returns them while they add up to a silence, as they do when its daemon keeps crashing."""
        dropouts, limit = self._dropouts.get(site.name), self._config.silent_after
        if not dropouts:
            if has_changed and site.quiet_since is not None and now >= self._fleet.judged_from:
                self._dropouts[site.name] = Dropouts(now, now)
            return None
        lasted, is_heard = now - dropouts.changed, site.quiet_since is None
        if lasted >= limit and (is_heard or not dropouts.add_up(limit)):  # it is steady, or plainly silent
            del self._dropouts[site.name]
            return None
        if has_changed:
            if is_heard and dropouts.changed >= self._fleet.judged_from:  # or it was the broker that was away
                dropouts.count, dropouts.seconds = dropouts.count + 1, dropouts.seconds + lasted
            dropouts.changed = now
        return dropouts if dropouts.add_up(limit) else None

    def _begin_silence(self, site: WatchedSite, now: Instant, dropouts: Dropouts | None = None) -> None:
        since = Instant.at(dropouts.began if dropouts else site.quiet_since or 0)
        state, cause = (
            messages.DROPPING_OUT if dropouts else ("has been silent", messages.CAUSES[site.status(now.monotonic)])
        )
        text = f"{self._name(site.name)} {state} since {self.calendar.spoken(since.wall)}: {cause}."
        if old := self._problems.of(site.name).get(SILENCE):  # its return may not have been told yet
            self._finish(old)
        self._raise(site.name, SILENCE, Trouble(SITE_SILENT, text), now, at=since)

    def _end_silence(self, site: WatchedSite, seconds: float, now: Instant) -> None:
        text = f"{self._name(site.name)} is back after {spoken_duration(seconds)}."
        end = EventDraft("clear", SITE_SILENT, "cleared", text, {"down_seconds": round(seconds, 3)})
        self._raise(site.name, SILENCE, None, now, end)

    def _judge_refusals(self, site: WatchedSite, now: Instant) -> None:
        """After a restart of the office, one that was raised before gets the same time to recur."""
        problem = self._problems.of(site.name).get(BAD_MESSAGES)
        at, cause = site.last_refusal or (self._fleet.judged_from, "")
        if now.monotonic > at + REFUSAL_SECONDS:
            self._raise(site.name, BAD_MESSAGES, None, now)
        elif cause and (not problem or problem.end):
            self._raise(site.name, BAD_MESSAGES, Trouble(BAD_MESSAGES, f"{self._name(site.name)}: {cause}."), now)

    def _record_incident(self, draft: EventDraft) -> Json:
        return self._compose(None, draft)

    def _keys_of(self, site: str) -> set[str]:
        return {each.device for each in self._problems if each.device and split_key(each.device)[0] == site}
