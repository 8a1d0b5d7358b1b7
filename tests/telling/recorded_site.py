"""A virtual site that writes down what is done to it, so that the judge can be asked about any sequence."""

import math
from collections import defaultdict
from dataclasses import replace

from tests.telling.escalation import judge_escalation
from tests.telling.judge import judge
from tests.telling.story import Fault, Filter, Recipient, Span, Story
from tests.telling.virtual_site import MIDNIGHT, STEP, VirtualSite

WAKING = 2.0  # what a chip that answers again is given to find its link
SEEN = 0.9 * STEP
INCIDENTS = {"within": 2, "intermittent_count": 3, "intermittent_window": 3600, "steady_after": 600}
GRACE = 60
CYCLE, OFF = 1200, 240
HOURS = "except " + ",".join(
    f"{hour}:{minute:02}-{hour}:{minute + 4:02}" for hour in range(24) for minute in (0, 20, 40)
)
"""All but the first OFF seconds of each CYCLE, in UTC."""


class RecordedSite(VirtualSite):
    """Durations in its tables must be numbers, and hours must be HOURS."""

    def __init__(self, devices, outputs, **more):
        super().__init__(devices, outputs, **more)
        incidents = INCIDENTS | more.get("incidents", {})
        groups = defaultdict(set)
        for device, table in devices.items():
            for key, value in {"bus": table.get("bus", "rack"), **table.get("labels", {})}.items():
                groups[f"{key}={value}"].add(device)
        timing = {key: incidents[key] for key in ("intermittent_count", "intermittent_window", "steady_after")}
        self.story = Story(max(incidents["within"], 1.25), groups=dict(groups), **timing)
        self._recipients, self._open, self._configured, self._down_since = {}, {}, set(), None

    def violations(self):
        """By output, leaving out those that were told all as they should be."""
        story, found = replace(self.story, maintenance=[*self.story.maintenance, *self._out_of_service()]), {}
        for name, table in self.outputs.items():
            recipient = self._recipients[table["url"]]
            if "hours" in table:  # its other filters must not change
                (wanted,), filters = recipient.filters, []
                for began, ended in self._off_hours():
                    filters += [Filter(began, []), wanted._replace(since=ended)]
                recipient = replace(recipient, filters=filters)
            if wait := table.get("escalate_after"):
                found[name] = judge_escalation(story, recipient, wait, self.now)
            else:
                found[name] = judge(story, recipient, self.now)
        return {name: each for name, each in found.items() if each}

    def acknowledge(self, *devices):
        for fault in self._open.values():
            if fault.device in devices:
                fault.acknowledged = min(fault.acknowledged, self.now)
        self.story.acknowledgements += [(device, self.now) for device in devices]
        return super().acknowledge(*devices)

    def maintain(self, *devices, seconds):
        end = self.now + seconds
        self.story.maintenance += [Span(device, self.now, self.now, end, end + 0.001) for device in devices]
        return super().maintain(*devices, seconds=seconds)

    def end_maintenance(self, *devices):
        self._end_maintenance(devices)
        return super().end_maintenance(*devices)

    def reload(self):
        began = self.now
        self._look()
        super().reload()
        self._note_filters(began)

    def start(self):
        began = self.now
        if self._down_since:
            self.story.downtimes.append((self._down_since, began))
        is_waking = self._look()
        super().start()
        self._note_filters(began)
        self.wait(WAKING * is_waking)

    def stop(self):
        super().stop()
        self._down_since = self.now

    def kill(self, *, restart=True):
        self._down_since = self.now
        super().kill(restart=restart)

    def back_up(self):
        self._backed_up = [replace(each) for each in self.story.maintenance]
        super().back_up()

    def restore(self, *, journal_lost=False):
        """If the journal is lost, maintenance is then as it was at the backup."""
        if self.is_running:
            self.stop()
        now, story = self.now, self.story
        story.restores.append(now)
        story.lost_journals += [now] * journal_lost
        for key, fault in self._open.items():
            seen = math.inf if fault.part == "link" and fault.device in self.dead_chips else now + SEEN + WAKING
            self._open[key] = Fault(fault.device, now, seen, reason=fault.reason, is_again=True)
            fault.ended, fault.ended_by, fault.ending = now, now, "restored"
            story.faults.append(self._open[key])
        if journal_lost:
            self._end_maintenance(self.devices)
            kept = [each for each in self._backed_up if each.ended > now and each.device in self.devices]
            story.maintenance += [replace(each, began=now, began_by=now) for each in kept]
        super().restore(journal_lost=journal_lost)
        self.wait(WAKING)  # for each chip that was dead at the backup

    def _poll(self, devices):
        is_waking = self.is_running and self._look()
        super()._poll(devices)
        if is_waking:  # or it could not be said whether the cut was seen
            self.wait(WAKING)

    def _look(self):
        """Begins and ends faults by what can be seen now. Tells whether a cut has come out from behind a dead chip."""
        now, was_open = self.now, dict(self._open)
        wrong = {(device, "chip"): reason for device, reason in self.dead_chips.items()}
        wrong |= {(device, "link"): "no_signal" for device in sorted(self.cut_cables - self.dead_chips.keys())}
        wrong |= {key: "no_signal" for key in was_open if key[1] == "link" and key[0] in self.dead_chips}
        wrong = {key: reason for key, reason in wrong.items() if key[0] in self.devices}
        for key in was_open.keys() - wrong.keys():
            fault = self._open.pop(key)
            fault.ended, fault.ended_by = now, now + SEEN
            fault.ending = "recovered" if fault.device in self.devices else "removed"
        is_any_waking = False
        for (device, part), reason in wrong.items():
            if (device, part) not in was_open:
                is_any_waking |= (is_waking := (device, "chip") in was_open)
                self._open[device, part] = Fault(device, now, now + SEEN + WAKING * is_waking, reason=reason)
                self.story.faults.append(self._open[device, part])
            elif was_open[device, part].began_by == math.inf and device not in self.dead_chips:
                was_open[device, part].began_by, is_any_waking = now + SEEN + WAKING, True
        self.story.removals += [(device, now) for device in self._configured - self.devices.keys()]
        self._end_maintenance(self._configured - self.devices.keys())
        self._configured = set(self.devices)
        return is_any_waking

    def _off_hours(self):
        return [(time, time + OFF) for time in range(int(MIDNIGHT), int(self.now) + CYCLE, CYCLE)]

    def _out_of_service(self):
        for device, table in self.devices.items():
            if table.get("in_service") is False:
                yield Span(device, -math.inf, -math.inf)
            elif "in_service" in table:
                for began, ended in self._off_hours():
                    yield Span(device, began, began + SEEN, ended, ended + GRACE + SEEN)

    def _end_maintenance(self, devices):
        for each in self.story.maintenance:
            if each.device in devices and each.ended > self.now:
                each.ended, each.ended_by = self.now, self.now + 0.001

    def _note_filters(self, since):
        for name, table in self.outputs.items():
            new = Recipient(self.received(name), self.refused(name), [], table.get("repeat"))
            recipient = self._recipients.setdefault(table["url"], new)
            devices = sorted(self.story.groups[table["select"]]) if "select" in table else table.get("devices")
            is_major_wanted = "major" in table.get("severities", ["major"])  # as every fault is
            wanted = Filter(since, devices if is_major_wanted else [], table.get("reasons"))
            if not recipient.filters or recipient.filters[-1][1:] != wanted[1:]:
                recipient.filters.append(wanted)
