"""Judges what one recipient was told against what really happened. Pure, and it shares no code with the product.

The five rules: 1. Nothing is untold. 2. What is told is true. 3. Nothing is told twice. 4. Nobody is flooded.
5. Delivered means delivered, which is rule 1 with a deadline that an outage puts off.

It first reads the messages as the recipient would, into problems that each have a start and perhaps an end. Then it
holds those against the faults. `deadlines.py` has the waits that are allowed.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cache
from itertools import pairwise
from typing import NamedTuple

from tests.telling.deadlines import Deadlines, too_soon
from tests.telling.story import Fault, part_of

TICK = 0.002  # the resolution of a message's `time`
LONG_DROP = 60.0
KEPT = 5  # of one link's faults during an outage


class Violation(NamedTuple):
    rule: int
    what: str
    about: str | None
    time: float


class Heard(NamedTuple):
    """A message, or one of those in a summary."""

    arrived: float
    time: float
    message: dict

    @property
    def is_end(self):
        return self.message["event_type"] in ("lock", "clear")

    @property
    def is_incident(self):
        return self.message["reason"] == "incident"

    @property
    def key(self):
        return self.message["device"], part_of(self.message["reason"])


@dataclass
class Problem:
    """What the recipient knows of one link or chip, from a start to its end."""

    starts: dict = field(default_factory=dict)
    """By fault, what has named it."""
    end: Heard | None = None
    is_sure: bool = True
    """An incident names a device, and does not say whether its link or its chip is meant."""
    subjects: set = field(default_factory=set)
    """The incidents that have named it, and have not ended."""
    last: Fault | None = None
    """The last fault that its end stands for."""
    maybe_end: Heard | None = None
    """An incident's end that called the device still down, perhaps for a later fault. A new start shows that."""
    may_end_again: bool = False
    """An incident's end has implied its end, and one of its own may follow."""

    @property
    def first(self):
        return next(iter(self.starts))

    @property
    def is_flagged(self):
        return any(each.message.get("intermittent") for each in self.starts.values())

    @property
    def start(self):
        return self.starts[self.first]


def judge(story, recipient, now):
    """Nothing is demanded that may still wait at `now`."""
    found, deadlines = [], Deadlines(story, recipient)
    for since, until in pairwise([-math.inf, *story.lost_journals, math.inf]):  # each begins afresh
        faults = [each for each in story.faults if since <= each.began < until]
        arrivals = [each for each in recipient.arrivals if since <= each.time < until]
        part = replace(story, faults=faults), replace(recipient, arrivals=arrivals)
        found += _Judge(*part, deadlines, since, min(now, until)).run()
    return sorted(set(found), key=lambda each: (each.time, each.rule, each.what, each.about or ""))


class _Judge:
    def __init__(self, story, recipient, deadlines, journal_lost, now):
        self.story, self.recipient, self.journal_lost, self.now = story, recipient, journal_lost, now
        self.found, self.faults, self.problems = [], defaultdict(list), defaultdict(list)
        for fault in story.faults:
            self.faults[fault.device, fault.part].append(fault)
        self.deadline, self.patience = deadlines.after, deadlines.patience
        self.may_be_intermittent = cache(self.may_be_intermittent)
        self.incidents, self.alarms, self.left_over, self.reminded = {}, {}, set(), defaultdict(list)
        self.reminders, self.named, self.long_drops = set(), set(), set()
        self.guessed = set()
        """Faults that an incident's message may have meant, or may have left to a later one."""
        self.in_flight = {}
        """By fault, the message that named it just as the daemon was killed."""

    def run(self):
        heard = self.unpack()
        starts = [(self.dated(each), each) for each in heard if not (each.is_end or each.message.get("reminder"))]
        self.told_singly = {
            fault for fault, each in starts if fault and (fault.ending != "restored" or each.arrived < fault.ended)
        }
        for each in heard:
            self.read(each)
        for key, faults in self.faults.items():
            if not (
                self.problems[key]
                or any(self.wants(each._replace(reasons=None), faults[0]) for each in self.recipient.filters)
            ):
                continue
            covered = {fault: each.start for each in self.problems[key] for fault in self.check_problem(each)}
            for fault, following in reversed(list(pairwise([*faults, None]))):
                if fault not in covered:  # a start that has waited may be dated by a return of its fault
                    covered[fault] = covered[following] if self.is_return(fault, following, self.hold(fault)) else None
                    if not self.is_counted(fault):
                        self.demand_start(fault, covered[fault] or self.incident_that_spans(fault))
        self.check_all_has_ended()
        for time in too_soon(
            [each for each in self.recipient.arrivals if not self.is_in_flight(each.time)], self.story.slack
        ):
            self.report(4, "a message within a minute of the tenth", None, time)
        for earlier, later in pairwise(sorted(self.reminders)):
            if later - earlier < (self.recipient.repeat or math.inf) - self.story.slack:
                self.report(4, "more than one reminder for each repeat", None, later)
        return self.found

    def report(self, rule, what, about, time):
        self.found.append(Violation(rule, what, about, time))

    # Reading the messages.

    def unpack(self):
        """Leaves out what has an id that was seen before, as a recipient would."""
        heard, seen = [], {}

        def is_new(message, arrived):
            earlier, seen[message["id"]] = seen.get(message["id"]), arrived
            if earlier is not None and not self.is_in_flight(earlier):
                self.report(3, "sent again, and was not in flight at a kill", message["device"], arrived)
            for device in [message["device"], *message.get("devices", [])] if earlier is not None else ():
                self.reminded[device].append(arrived)
            return earlier is None

        for arrived, message in self.recipient.arrivals:
            if is_new(message, arrived):
                is_summary = message["reason"] == "summary"
                inner = [each for each in message.get("messages", []) if is_new(each, arrived)]
                for each in inner if is_summary else [message]:
                    each = {**each, "reminder": True} if message.get("reminder") else each
                    heard.append(
                        Heard(arrived, datetime.fromisoformat(each.get("since", each["time"])).timestamp(), each)
                    )
        return heard

    def is_in_flight(self, arrived):
        return any(abs(began - arrived) < self.story.slack for began, _ in self.story.downtimes)

    def read(self, heard):
        message = heard.message
        if heard.is_end and "ending" not in message:
            self.report(2, "an end does not say how it ended", message["device"], heard.arrived)
        if message.get("reminder"):
            self.read_reminder(heard)
        elif heard.is_incident:
            (self.read_incident_end if heard.is_end else self.read_incident)(heard)
        elif heard.key in self.faults or heard.key[1] in ("link", "chip"):
            (self.read_end if heard.is_end else self.read_start)(heard)
        else:
            self.read_alarm(heard)

    def read_start(self, heard):
        self.confirm_end(heard.key, heard)
        device, problem = heard.key[0], self.open_problem(heard.key)
        fault, untold = self.dated(heard), self.untold(heard.key, heard)
        if fault not in untold or fault.ending == "restored":  # after a restore, the true time may be lost
            fault = next((each for each in reversed(untold) if each.is_again and heard.time <= each.began_by), fault)
        if fault is None and heard.time < self.journal_lost:
            return  # it was waiting in the backup
        if fault is None:
            self.report(2, "a start of nothing that began at that time", device, heard.arrived)
            fault = untold[-1] if untold else None
        elif fault not in untold:
            if not self.may_be_named_again([heard.key], heard):
                self.report(3, "a start is told twice", device, heard.arrived)
        elif fault.reason != heard.message["reason"] and not problem:
            self.report(2, "a start has the wrong reason", device, heard.arrived)
        if fault in untold:
            if not (self.may_be_told(fault, heard) or heard.time < self.journal_lost):
                if not self.may_be_named_again([heard.key], heard):
                    self.report(2, "a start that maintenance or a filter holds back", device, heard.arrived)
                return
            if heard.message.get("intermittent") and not self.may_be_intermittent(fault):
                self.report(2, "intermittent before the count is reached", device, heard.arrived)
            self.name(fault, heard)

    def read_end(self, heard):
        problems = self.problems[heard.key]
        last = problems[-1] if problems else None
        if last and (not last.end or last.may_end_again):
            self.end(last, heard)
            last.is_sure = True
        elif heard.time >= self.journal_lost and (last or self.journal_lost == -math.inf):
            rule, what = (3, "an end is told twice") if last else (2, "an end without its start")
            self.report(rule, what, heard.key[0], heard.arrived)

    def read_incident(self, heard):
        subject, story = heard.message["subject"], self.story
        is_new_subject, group = subject not in self.incidents, story.groups.get(subject, ())
        self.incidents[subject] = heard
        if not self.is_dated(heard) and heard.time >= self.journal_lost:
            self.report(2, "an incident has the wrong time", subject, heard.arrived)
        for device in heard.message["devices"]:
            if device not in group:
                self.report(2, "an incident names a device that is not in its group", device, heard.arrived)
            keys = [(device, "link"), (device, "chip")]
            for key in keys:
                self.confirm_end(key, heard)
            known = list(filter(None, map(self.open_problem, keys)))
            if listed := self.listed(device, heard):
                for fault in listed:
                    self.name(fault, heard).subjects.add(subject)
                continue
            news = [fault for key in keys if (fault := self.news(key, heard))]
            others = [fault for fault in news if fault not in self.told_singly]
            news = others if others or known else news
            for fault in news:
                self.name(fault, heard, is_sure=len(news) == 1 and not known).subjects.add(subject)
            self.guessed.update(news if len(news) > 1 or (known and is_new_subject) else ())
            if known and is_new_subject:  # it may be a better explanation of these
                for problem in known:
                    problem.subjects.add(subject)
            elif not (news or heard.time < self.journal_lost or self.may_be_named_again(keys, heard)):
                rule, what = (3, "an incident repeats") if known else (2, "an incident names a device with no news")
                self.report(rule, what, device, heard.arrived)

    def listed(self, device, heard):
        """The device's untold faults among an incident's `faults`. Without that key, they must be guessed."""
        own = (each for each in heard.message.get("faults", ()) if each["device"] == device)
        starts = [Heard(heard.arrived, datetime.fromisoformat(each["time"]).timestamp(), each) for each in own]
        return [fault for each in starts if (fault := self.dated(each)) in self.untold(each.key, each)]

    def read_incident_end(self, heard):
        """It ends what was told through it and is over. For a device that is still down, that is only implied."""
        message, subject, is_doubtful = heard.message, heard.message["subject"], self.journal_lost > -math.inf
        if not self.incidents.pop(subject, None) and not is_doubtful:
            self.report(2, "an end without its start", subject, heard.arrived)
        still_down, members = message.get("still_down", {}), defaultdict(list)
        for (device, _), problems in self.problems.items():
            if problems and (subject in problems[-1].subjects or (is_doubtful and not problems[-1].end)):
                problems[-1].subjects.discard(subject)
                members[device].append(problems[-1])
        self.left_over |= members.keys() | still_down.keys()
        for device in message["devices"]:
            if not (members[device] or is_doubtful):
                self.report(3, "an incident's end names a device that was not down", device, heard.arrived)
            for problem in members[device]:
                last, is_own = (
                    self.returns(problem, heard.time)[-1],
                    problem.is_sure and problem.start.message.get("subject") == subject,
                )
                if not problem.end and (last.ended <= heard.time + TICK or (is_own and not problem.subjects)):
                    self.end(problem, heard, may_end_again=not is_own or bool(problem.subjects))
        for device, reason in still_down.items():
            latest = self.begun((device, part_of(reason)), heard.arrived)[-1:]
            if not (is_doubtful or any(heard.time <= each.ended_by + self.hold(each) for each in latest)):
                self.report(2, "still down, but it is not", device, heard.arrived)
            for problem in members[device]:
                last = self.returns(problem, heard.arrived)[-1]
                is_held = problem.is_flagged and last.ended_by - last.began < self.story.steady_after
                if problem.end or (is_held and heard.arrived < last.ended + self.story.steady_after):
                    continue
                if last not in latest and last.ended <= heard.time + TICK:
                    self.end(problem, heard, may_end_again=True)
                elif any(
                    a.ended <= heard.time + TICK and b.began - a.ended > self.story.wait
                    for a, b in pairwise(self.returns(problem, heard.arrived))
                ):
                    problem.maybe_end = heard

    def read_alarm(self, heard):
        """The story does not have these, so their starts and ends can only be paired."""
        if heard.message["event_type"] == "change":  # an acknowledgement is no problem, and has no end
            return
        key = (*heard.key, heard.message.get("subject"))
        earlier = self.alarms.pop(key, None)
        if not heard.is_end:
            self.alarms[key] = heard
        if heard.is_end and not earlier and self.journal_lost == -math.inf:
            self.report(2, "an end without its start", heard.key[1], heard.arrived)
        if earlier and not heard.is_end and not self.is_restored(earlier.arrived - self.story.slack, heard.arrived):
            self.report(3, "a start is told twice", heard.key[1], heard.arrived)

    def read_reminder(self, heard):
        message, now = heard.message, heard.arrived
        if message["device"] in self.left_over and not heard.is_incident:
            self.reminded[message["device"]].append(now)
            return
        self.reminders.update([] if self.is_in_flight(now) else [now])
        if not self.recipient.repeat:
            self.report(3, "a reminder that nobody asked for", message["device"], now)
        if not heard.is_incident and heard.key[1] not in ("link", "chip"):
            return
        for device in message["devices"] if heard.is_incident else [message["device"]]:
            self.reminded[device].append(now)
            keys = [(device, "link"), (device, "chip")] if heard.is_incident else [heard.key]
            latest = [self.begun(key, now)[-1] for key in keys if self.open_problem(key)]
            if not latest and self.journal_lost == -math.inf:
                self.report(2, "a reminder of what was not told, or is over", device, now)
            elif latest and not heard.is_incident and self.is_attended(latest[0], now - self.story.slack, now):
                self.report(4, "a reminder of what is acknowledged or under maintenance", device, now)

    def news(self, key, incident):
        """The fault of this link or chip, if any, that an incident's message could be the first to tell."""
        untold = [each for each in self.untold(key, incident) if each.ended_by >= incident.time - self.patience]
        untold = [each for each in untold if self.may_be_told(each, incident) or incident.time < self.journal_lost]
        if self.is_dated(incident) or any(each.began <= incident.time <= each.ended_by for each in untold):
            untold = [each for each in untold if each.ended_by >= incident.time] or untold
        untold = [each for each in untold if each.ending != "restored" or incident.arrived < each.ended] or untold[-1:]
        if problem := self.open_problem(key):
            untold = [each for each in untold if each in self.returns(problem, incident.arrived)]
            untold = [each for each in untold if each.is_again] or untold
        due = (each for each in untold if each not in self.told_singly and self.due(each) is not None)
        first = untold[0] if untold else None
        is_its_time = first and first.began - TICK <= incident.time <= first.began_by
        return first if is_its_time or first in self.told_singly else next(due, first)

    def may_be_named_again(self, keys, heard):
        """A start that brings no new fault has four excuses, and each can be used once."""
        for key in keys:
            faults = self.begun(key, heard.arrived)
            for fault in reversed(faults):
                if fault in self.guessed:
                    self.guessed.remove(fault)
                    if heard.is_incident:  # its end is still to come
                        self.problems[key][-1].subjects.add(heard.message["subject"])
                    return True
                if fault.ending == "restored" and fault not in self.named and self.may_be_told(fault, heard):
                    self.named.add(fault) if self.open_problem(key) else self.name(fault, heard)
                    return True  # it had not gone out by the restore, and comes beside the one that tells it again
                if self.is_regrouped(self.in_flight.get(fault), heard):
                    del self.in_flight[fault]
                    return True
            for earlier, fault in pairwise(faults[-2:]):
                has_lasted = min(fault.ended_by, heard.arrived) - fault.began >= min(LONG_DROP, self.story.steady_after)
                if has_lasted and fault not in self.long_drops and self.may_be_intermittent(earlier):
                    self.long_drops.add(fault)
                    return True  # the recipient's first news of it was a later drop, which has now lasted
        return False

    def is_regrouped(self, lost, heard):
        """The next daemon may group the faults of a message in flight otherwise, and then the id is another."""
        if lost is None or not (lost.is_incident or heard.is_incident):
            return False
        return any(lost.arrived - self.story.slack < began < heard.arrived for began, _ in self.story.downtimes)

    def returns(self, problem, until):
        """The latest fault that was named, and those that have followed it too soon to be problems of their own."""
        found = [list(problem.starts)[-1]]
        for fault in self.begun((found[0].device, found[0].part), until):
            is_held = problem.is_flagged or (problem.start.is_incident and fault not in self.told_singly)
            hold = self.hold(found[-1]) if is_held else self.story.wait + self.story.slack
            if fault.began > found[0].began and self.is_return(found[-1], fault, hold):
                found.append(fault)
        return found

    def is_return(self, fault, following, hold):
        return following is not None and fault.ending != "removed" and self.earliest(following) - fault.ended_by <= hold

    def earliest(self, fault):
        """What a new daemon finds may have begun as soon as the last one had ended."""
        return min([fault.began, *(began for began, ended in self.story.downtimes if began <= fault.began <= ended)])

    def open_problem(self, key):
        problems = self.problems[key]
        return problems[-1] if problems and not problems[-1].end else None

    def name(self, fault, heard, is_sure=True):
        if not self.open_problem(key := (fault.device, fault.part)):
            for earlier in self.problems[key][-1:]:
                if earlier.last.began >= fault.began:
                    earlier.last = self.begun(key, fault.began - 2 * TICK)[-1]
            self.problems[key].append(Problem(is_sure=is_sure))
        self.named.add(fault)
        if self.is_in_flight(heard.arrived):
            self.in_flight[fault] = heard
        self.long_drops.update(
            [fault] if heard.arrived - fault.began >= LONG_DROP and self.problems[key][-1].starts else []
        )
        self.problems[key][-1].starts[fault] = heard
        return self.problems[key][-1]

    def confirm_end(self, key, start):
        problem = self.open_problem(key)
        if problem and problem.maybe_end and start.time > problem.maybe_end.time and not problem.is_flagged:
            self.end(problem, problem.maybe_end)

    def end(self, problem, heard, may_end_again=False):
        problem.end, problem.may_end_again = heard, may_end_again
        for fault in list(problem.starts)[1:]:
            if fault in self.guessed and fault.began > heard.time:  # so the incident did not mean it
                self.guessed.remove(fault)
                del problem.starts[fault]
        faults = self.begun((problem.first.device, problem.first.part), heard.time)
        if heard.is_incident:
            faults = [each for each in self.returns(problem, heard.time) if each.ended <= heard.time + TICK]
        problem.last = max([*problem.starts, *faults], key=lambda each: each.began)
        if heard.time < self.journal_lost:  # it and its start were waiting in the backup
            self.problems[problem.first.device, problem.first.part].pop()

    def begun(self, key, time):
        return [each for each in self.faults.get(key, []) if each.began <= time + TICK]

    def is_dated(self, incident):
        """A fault of its group began at its `time`."""
        group, time = self.story.groups.get(incident.message["subject"], ()), incident.time
        faults = (each for device in group for each in self.of_device(device))
        return any(each.began - TICK <= time <= each.began_by + self.story.slack for each in faults)

    def dated(self, heard):
        """The fault that began at a message's `time`."""
        begun = self.begun(heard.key, min(heard.time, heard.arrived))
        return begun[-1] if begun and heard.time <= begun[-1].began_by + self.story.slack else None

    def untold(self, key, start):
        """The faults so far that are later than all that the recipient has heard.

        An incident's end has the time of its last recovery, so a start that follows it in a backlog can be earlier.
        """
        known = -math.inf
        for problem in self.problems[key][-1:]:
            is_over = problem.end and not (problem.end.is_incident and start.time < problem.end.time)
            known = (problem.last if is_over else list(problem.starts)[-1]).began
        return [each for each in self.begun(key, start.arrived) if each.began > known]

    # Holding them against the faults.

    def check_problem(self, problem):
        """Returns the faults that it stands for."""
        first, slack = problem.first, self.story.slack
        later = [each for each in self.faults[first.device, first.part] if each.began >= first.began]
        covered, is_flagged, is_intermittent, start = [], False, False, problem.start
        for fault, following in zip(later, [*later[1:], None], strict=True):
            own = problem.starts.get(fault)
            before, start = start, own or start
            if covered and own and not (own.is_incident or self.is_restored(before.time - TICK, own.arrived)):
                has_lasted = fault.ended_by - fault.began >= min(LONG_DROP, self.story.steady_after)
                is_news = (has_lasted and self.may_be_intermittent(fault)) or (is_intermittent and not is_flagged)
                if not (is_news or (own.message.get("intermittent") and not is_flagged)):
                    self.report(4, "a fault that returns at once is told again", fault.device, own.arrived)
            if not covered or fault.is_again:
                times = [time for time in self.reminded[fault.device] if fault.is_again] + [start.arrived]
                named = min((time for time in times if time >= fault.began), default=None)
                self.demand_start(fault, None if named is None else start._replace(arrived=named))
            elif not is_intermittent:
                self.demand_start(fault, start)
            elif is_flagged and fault.ended - fault.began_by > LONG_DROP + slack:
                # Of several long drops that have waited, only the latest is told.
                since = (each for each in problem.starts.values() if each.arrived > fault.began + LONG_DROP)
                self.demand_start(fault, next(since, own), after=LONG_DROP)
            is_flagged |= bool(own and own.message.get("intermittent")) and self.may_be_intermittent(fault)
            is_intermittent |= is_flagged or (start.is_incident and self.may_be_intermittent(fault))
            is_fresh = start.arrived < fault.began + self.story.steady_after  # or it is told as steadily down
            if not is_intermittent and is_fresh and self.must_be_intermittent(fault):
                self.demand_start(fault, None, "a fault that reaches the count is not told as intermittent", rule=4)
            self.demand_reminders(fault, start.arrived, is_intermittent and not own)
            covered.append(fault)

            hold = self.story.steady_after if is_intermittent and fault.ending == "recovered" else self.story.wait
            if self.has_been_steady(fault):
                hold, is_flagged, is_intermittent = self.story.wait, False, False
            is_flagged &= fault.ended_by - fault.began < self.story.steady_after  # or it may be flagged afresh
            is_last = not following or fault is problem.last
            if is_last:
                self.check_end(problem, fault, following, hold, is_flagged)
            elif not self.is_return(fault, following, hold + slack):
                self.demand_end(problem, fault, None, hold)
                is_last = following not in problem.starts
            if is_last:
                break
        return covered

    def incident_that_spans(self, fault):
        """One that names its device, and is dated before it but was sent after it, may stand for it too."""
        named = (
            start
            for part in ("link", "chip")
            for each in self.problems[fault.device, part]
            for start in each.starts.values()
        )
        return next(
            (each for each in named if each.is_incident and each.time <= fault.began and fault.ended <= each.arrived),
            None,
        )

    def check_end(self, problem, fault, following, hold, is_flagged):
        end, device, story = problem.end, fault.device, self.story
        self.demand_end(problem, fault, end, hold)
        if not end or fault.ending == "restored":
            return
        if fault.ended > end.arrived:
            self.report(2, "an end while the fault lasts", device, end.arrived)
            return
        is_restored = self.is_restored(fault.ended - hold, end.arrived)
        is_late = end.time > fault.ended_by + story.slack and not (end.is_incident or is_restored)
        if end.time < fault.ended - TICK or is_late:
            self.report(2, "an end has the wrong time", device, end.arrived)
        is_removed = device in end.message.get("removed", []) or end.message.get("ending") == "removed"
        is_device_gone = any(each.device == device and each.ending == "removed" for each in story.faults)
        is_implied = device in end.message.get("still_down", {})
        if (
            not is_implied
            and is_removed != (fault.ending == "removed")
            and not (is_removed and end.is_incident and is_device_gone)
        ):
            self.report(2, f"an end does not say that it was {fault.ending}", device, end.arrived)
        if fault.ending == "recovered" and not is_restored and not self.is_removed(device, fault.ended, end.arrived):
            settled = fault.ended + (story.steady_after if is_flagged else story.wait) - story.slack
            if end.arrived < settled or (following and following.began_by < settled):
                self.report(4, "an end is told before it has held", device, end.arrived)

    def demand_start(self, fault, heard, what="a fault is untold", after=0, rule=1):
        if (due := self.due(fault, after)) is not None:
            self.demand(heard, due, what, fault.device, rule)

    def demand_end(self, problem, fault, heard, hold):
        if fault.ending != "restored" and (problem.is_sure or self.due(problem.first) is not None):
            due = max(fault.ended_by + hold - self.story.wait, problem.start.arrived)
            due = max([due, *(time + hold for time in self.story.restores if fault.ended < time < self.deadline(due))])
            self.demand(heard, due, "an end is untold", fault.device, rule=2)

    def demand(self, heard, due, what, about, rule=1):
        deadline = self.deadline(due)
        if due < math.inf and deadline <= self.now and (not heard or heard.arrived > deadline):
            was_away = any(due <= time <= deadline for time in self.recipient.refusals)
            self.report(5 if was_away else rule, f"{what} until too late" if heard else what, about, due)

    def demand_reminders(self, fault, told, is_later_drop):
        """While nobody is on it, no `repeat` passes without one."""
        if not (repeat := self.recipient.repeat) or fault.part not in ("link", "chip"):
            return
        named = [max(told, fault.began_by + LONG_DROP * is_later_drop), *self.reminded[fault.device]]
        named += [each.ended_by for each in self.story.maintenance if each.device == fault.device]
        for last, then in pairwise([*sorted(time for time in named if time >= named[0]), math.inf]):
            deadline = self.deadline(last + repeat)
            is_left_alone = fault.acknowledged > deadline and not self.maintained(fault.device, last, deadline)
            is_wanted = all(self.wants(each, fault) for each in self.filters(last, deadline))
            if deadline < min(then, fault.ended, self.now) and is_left_alone and is_wanted:
                self.report(1, "no reminder of what nobody has acknowledged", fault.device, last + repeat)

    def check_all_has_ended(self):
        """An incident has its end when none of its group has had a fault for long."""
        for subject, heard in self.incidents.items():
            ends = [each.ended_by for each in self.story.faults if each.device in self.story.groups.get(subject, ())]
            due = max([heard.arrived, *ends, *self.story.restores]) + self.story.steady_after
            self.demand(None, due, "an incident's end is untold", subject, rule=2)

    # What the story says of a fault.

    def due(self, fault, after=0):
        """When it was first to be told, if ever. A restore or a new filter may drop what still waits."""
        first = fault.began_by + after
        moments = [each.ended_by for each in self.story.maintenance if each.device == fault.device]
        moments += [each.since for each in self.recipient.filters]
        for time in [first, *sorted(each for each in moments if first < each < fault.ended - self.story.slack)]:
            since, deadline = fault.began if time == fault.began_by else time, self.deadline(time)
            filters = self.filters(since, deadline) if self.recipient.filters[0].since <= since else []
            is_wanted = filters and all(self.wants(each, fault) for each in filters)
            is_held = self.maintained(fault.device, time, time + self.patience)  # also if that begins in its wait
            if is_wanted and not is_held and not self.is_restored(since, deadline):
                return time
        return None

    def may_be_told(self, fault, heard):
        """It, or its return, was at some time outside maintenance and wanted."""
        story, device = self.story, fault.device
        hold = self.hold(fault)
        later = [each for each in self.begun((device, fault.part), heard.arrived) if each.began >= fault.began]
        ended = next((a for a, b in pairwise(later) if not self.is_return(a, b, hold)), later[-1]).ended_by
        until = min(ended, heard.arrived)
        spans = [each for each in story.maintenance if each.device == device]
        moments = [fault.began, *(each.ended for each in spans if fault.began < each.ended <= until)]
        if all(any(each.began_by <= time < each.ended for each in spans) for time in moments):
            return False
        faulty = {key[0] for key, faults in self.faults.items() if faults[0].began <= heard.arrived}
        is_in_incident = any(
            device in each and len(faulty & each) >= story.min_devices for each in story.groups.values()
        )
        filters = self.filters(fault.began, min(ended + max(hold, self.patience), heard.arrived))
        return any(self.wants(each._replace(reasons=None) if is_in_incident else each, fault) for each in filters)

    def hold(self, fault):
        """The longest that its recovery may have to last."""
        return (self.story.steady_after if self.may_be_intermittent(fault) else self.story.wait) + self.story.slack

    def may_be_intermittent(self, fault):
        """The count was reached by this fault or an earlier one, and the device has not been steady since."""
        story, count = self.story, self.story.intermittent_count
        faults = [each for each in self.of_device(fault.device) if each.began <= fault.began_by]
        for index in reversed(range(len(faults)) if count else ()):
            window = faults[index].began - story.intermittent_window - story.slack
            if sum(each.began_by >= window for each in faults[: index + 1]) >= count:
                return True
            before = max((each.ended_by for each in faults[:index]), default=-math.inf)
            if self.earliest(faults[index]) - before > story.steady_after + story.slack:
                break
        return bool(count) and self.is_restored(-math.inf, fault.began_by)  # the backup has a count of its own

    def must_be_intermittent(self, fault):
        story, count = self.story, self.story.intermittent_count
        faults = [each for each in self.of_device(fault.device) if each.began <= fault.began][-count:]
        if not count or len(faults) < count or faults[-1] is not fault:
            return False
        since, until = faults[0].began, fault.began_by
        if until - since > min(story.intermittent_window, story.steady_after) - story.slack:
            return False
        is_broken = self.is_restored(since - TICK, until) or self.is_removed(fault.device, since, until)
        return not (is_broken or self.maintained(fault.device, since, until))

    def has_been_steady(self, fault):
        """It has lasted so long, with no other change of its device, that the count begins again."""
        changes = [time for each in self.of_device(fault.device) for time in (each.began_by, each.ended_by)]
        changes = [time for time in changes if fault.began_by <= time < fault.ended]
        changes += [ended for began, ended in self.story.downtimes if fault.began < began < fault.ended]
        return bool(changes) and fault.ended - max(changes) > self.story.steady_after + self.story.slack

    def is_counted(self, fault):
        """So many followed it before the next message that the manual lets an end's `earlier` stand for it."""
        then = min((time for time, _ in self.recipient.arrivals if time > fault.began), default=-math.inf)
        return sum(fault.began < each.began < then for each in self.faults[fault.device, fault.part]) >= KEPT - 1

    def is_attended(self, fault, since, until):
        spans = (each for each in self.story.maintenance if each.device == fault.device)
        if any(each.began_by <= since and until < each.ended for each in spans):
            return True
        may_be_cleared = self.may_be_intermittent(fault) and fault.acknowledged < fault.began_by + LONG_DROP
        return fault.acknowledged <= since and not may_be_cleared

    def of_device(self, device):
        faults = [*self.faults.get((device, "link"), []), *self.faults.get((device, "chip"), [])]
        return sorted(faults, key=lambda each: each.began)

    def maintained(self, device, since, until):
        spans = self.story.maintenance
        return any(each.device == device and each.began <= until and since < each.ended_by for each in spans)

    def is_restored(self, since, until):
        return any(since < time <= until for time in self.story.restores)

    def is_removed(self, device, since, until):
        return any(each == device and since <= time <= until for each, time in self.story.removals)

    def filters(self, since, until):
        """Those that held at some time in between."""
        filters = self.recipient.filters
        ends = [*(each.since for each in filters[1:]), math.inf]
        return [each for each, end in zip(filters, ends, strict=True) if each.since <= until and since < end]

    @staticmethod
    def wants(wanted, fault):
        is_device_wanted = wanted.devices is None or fault.device in wanted.devices
        return is_device_wanted and (wanted.reasons is None or fault.reason in wanted.reasons)
