"""What the bridges want said on the broker. It outlasts connections, and what it has retained outlasts restarts."""

from collections import OrderedDict, deque
from collections.abc import Callable, Iterable
from itertools import count

from headend.bridges.mqtt.client import ReplyTo
from headend.journal.retained import Retained
from headend.support.wakeup import Wakeup

WAITING_MESSAGES = 10_000


class Outgoing:
    def __init__(self, stored: Retained, status_topic: str) -> None:
        self.wakeup = Wakeup()
        """Set when there is more to take."""
        self._stored, self._status_topic = stored, status_topic
        self._retained: dict[str, str] = {}
        self._low_priority: dict[str, Callable[[], str]] = {}
        self._unsent: OrderedDict[str, int] = OrderedDict()
        self._unsent_low_priority: OrderedDict[str, None] = OrderedDict()
        self._once: deque[tuple[int, str, str, ReplyTo | None]] = deque(maxlen=WAITING_MESSAGES)
        self._turns = count()
        self.own("status", [status_topic])

    def own(self, owner: str, topics: Iterable[str]) -> None:
        """Names all of an owner's retained topics. Any other that it has had, in this run or before, is cleared."""
        for topic in self._stored.own(owner, topics):
            self._low_priority.pop(topic, None)
            self._unsent_low_priority.pop(topic, None)
            self.retain(topic, "")

    def retain(self, topic: str, payload: str) -> None:
        """A newer payload takes the place, and the turn, of one that has not gone out yet."""
        if self._retained.get(topic) != payload:
            self._retained[topic] = payload
            self._unsent.setdefault(topic, next(self._turns))
            self.wakeup.set()

    def retain_low_priority(self, topic: str, render: Callable[[], str]) -> None:
        """For a large payload that state and events must not wait for. It is rendered each time it is sent."""
        if self._low_priority.get(topic) != render:
            self._retained.pop(topic, None)  # it may still be waiting to be cleared
            self._unsent.pop(topic, None)
            self._low_priority[topic] = render
            self._unsent_low_priority[topic] = None
            self.wakeup.set()

    def send(self, topic: str, payload: str, reply_to: ReplyTo | None = None) -> None:
        """Not retained. It goes out after the retained messages so far; past WAITING_MESSAGES the oldest is dropped."""
        self._once.append((next(self._turns), topic, payload, reply_to))
        self.wakeup.set()

    def repeat(self, topic: str) -> None:
        """Sends a retained topic again. One that is not ours is cleared."""
        if topic in self._low_priority:
            self._unsent_low_priority[topic] = None
        else:
            self._retained.setdefault(topic, "")
            self._unsent.setdefault(topic, next(self._turns))
        self.wakeup.set()

    def repeat_retained(self, *, with_low_priority: bool = True) -> None:
        """`online` goes last: whoever sees it finds no state left from the last run."""
        self._retained.pop(self._status_topic, None)
        self._retained[self._status_topic] = "online"
        self._unsent = OrderedDict.fromkeys(self._retained, -1)
        if with_low_priority:
            self._unsent_low_priority = OrderedDict.fromkeys(self._low_priority)
        self.wakeup.set()

    def payload(self, topic: str) -> str:
        """What the broker should retain. It is empty for a topic that is not ours."""
        return self._retained.get(topic, "")

    def is_unsent(self, topic: str) -> bool:
        return topic in self._unsent

    @property
    def retained_topics(self) -> list[str]:
        return [*self._low_priority, *self._retained]

    @property
    def is_empty(self) -> bool:
        return not (self._unsent or self._once)

    @property
    def has_low_priority(self) -> bool:
        return bool(self._unsent_low_priority)

    def take_retained(self) -> tuple[str, str] | None:
        if not self._unsent:
            return None
        topic, _ = self._unsent.popitem(last=False)
        return topic, self._retained[topic]

    def take_once(self) -> tuple[str, str, ReplyTo | None] | None:
        if not self._once or (self._unsent and next(iter(self._unsent.values())) < self._once[0][0]):
            return None
        return self._once.popleft()[1:]

    def take_low_priority(self) -> tuple[str, str] | None:
        if not self._unsent_low_priority:
            return None
        topic, _ = self._unsent_low_priority.popitem(last=False)
        return topic, self._low_priority[topic]()

    def cleared(self, topic: str) -> None:
        """The broker has acknowledged the empty payload that deletes a topic."""
        if self._retained.get(topic) == "" and topic not in self._unsent:
            del self._retained[topic]
            self._stored.cleared(topic)
