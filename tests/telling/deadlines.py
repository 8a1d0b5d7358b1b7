"""How long a message may wait, and how long it must, by what the recipient itself has seen. Pure."""

import math
from bisect import bisect_right
from itertools import pairwise

MINUTE, MOST_IN_A_MINUTE = 60.0, 10
LONGEST_BACKOFF = 30.0


class Deadlines:
    def __init__(self, story, recipient):
        arrivals = recipient.arrivals
        self.patience, slack = 3 * story.wait + story.slack, story.slack
        tries = sorted([*recipient.refusals, *(time for time, _ in arrivals)])
        pauses = [(began - slack, ended + story.wait) for began, ended in story.downtimes]
        counted = [
            each for each in arrivals if not each[1].get("reminder") or each[1]["device"]
        ]  # as after an incident
        for news in (_news(arrivals), counted):
            pauses += [(time, time + MINUTE) for time in _gathering(news, MINUTE + slack, math.inf)]
        for time in recipient.refusals:
            then = tries[index] if (index := bisect_right(tries, time)) < len(tries) else math.inf
            pauses.append((time, min(then, time + LONGEST_BACKOFF)))
        self._pauses = sorted((began, ended + slack) for began, ended in pauses)
        self._downtimes = story.downtimes
        self._summaries = {time for time, message in arrivals if message["reason"] == "summary"}

    def after(self, due):
        """When a change at `due` must have arrived. A summary has all that waited, so no pause after one counts."""
        deadline = ready = due + self.patience
        for began, ended in self._downtimes:
            ready = max(ready, ended + self.patience) if began <= ready else ready
        for began, ended in self._pauses:
            if began > deadline or (began > ready and began in self._summaries):
                break
            deadline = max(deadline, ended)
        return deadline


def too_soon(arrivals, slack):
    """The times of the messages that came when the recipient was to be left in peace."""
    gathering = set(_gathering(_news(arrivals), MINUTE - slack, MINUTE + slack))
    times = [time for time, _ in _news(arrivals)]
    return [later for earlier, later in pairwise(times) if earlier in gathering and later - earlier < MINUTE - slack]


def _news(arrivals):
    return [(time, message) for time, message in arrivals if not message.get("reminder")]


def _gathering(news, minute, longest_gap):
    """The time of each message that a quiet minute follows: the tenth, and after it each with several changes."""
    last = None
    for index, (time, message) in enumerate(news):
        is_tenth = index >= MOST_IN_A_MINUTE - 1 and time - news[index - MOST_IN_A_MINUTE + 1][0] <= minute
        goes_on = last is not None and time - last <= longest_gap and len(message.get("messages", ())) > 1
        last = time if is_tenth or goes_on else None
        if last is not None:
            yield time
