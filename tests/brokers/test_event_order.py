"""Random refusals, lost connections and restarts lose no event, and keep each topic in order."""

import json
import random
from collections import defaultdict, deque
from types import SimpleNamespace

import anyio
import anyio.lowlevel
import pytest

from headend.bridges.mqtt import refusals as refusals_module
from headend.bridges.mqtt.client import Refusal
from headend.bridges.mqtt.events import OUTBOX, EventSender
from headend.bridges.mqtt.refusals import Refusals
from headend.bridges.mqtt.topics import Topics
from headend.config.model import JournalConfig
from headend.journal.events import EventDraft
from headend.journal.journal import Journal

DEVICES, TOPICS = ["a", "b", "c", None], Topics("site")


class Wire:
    """A client whose broker judges each message as it is sent, and answers later."""

    limits = SimpleNamespace(in_flight=5)

    def __init__(self, denied, taken):
        self.denied, self.taken, self.answers = denied, taken, deque()

    def post(self, topic, payload, retain, done, alone):
        if topic not in self.denied:
            self.taken[topic].append(json.loads(payload)["seq"])
        self.answers.append((done, Refusal("denied") if topic in self.denied else None))

    def answer(self):
        if self.answers:
            done, refusal = self.answers.popleft()
            done(refusal)


@pytest.mark.parametrize("seed", range(5))
async def test_no_event_is_lost_or_overtaken(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(refusals_module, "RETRY_INTERVAL", 0.002)
    chance, denied, taken, recorded = random.Random(seed), set(), defaultdict(list), defaultdict(list)

    async def connection(journal, refusals, is_last):
        wire = Wire(denied, taken)
        sender = EventSender(wire, journal, refusals, TOPICS)
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(sender.run)
            for _ in range(chance.randrange(200)):
                device, step = chance.choice(DEVICES), chance.random()
                if step < 0.3:
                    event = journal.events.record(device, EventDraft("change", None, "info", ""))
                    recorded[TOPICS.event(device)].append(event.seq)
                elif step < 0.33:
                    denied.add(TOPICS.event(device))
                elif step < 0.37 and not wire.answers:
                    denied.discard(TOPICS.event(device))
                elif step < 0.45:
                    sender.retry_refused()
                else:
                    wire.answer()
                await anyio.sleep(chance.choice([0, 0, 0, 0.001]))
            while is_last and (journal.outboxes.get(OUTBOX).is_behind or journal.outboxes.device_cursors):
                if not wire.answers:
                    denied.clear()
                sender.retry_refused()
                wire.answer()
                await anyio.lowlevel.checkpoint()
            tasks.cancel_scope.cancel()

    with anyio.fail_after(60):
        for run in range(3):
            journal = Journal("site", tmp_path, JournalConfig(), lambda alarms: None)
            async with journal, anyio.create_task_group() as tasks:
                tasks.start_soon(journal.run)
                journal.outboxes.get(OUTBOX, from_start=True)
                refusals = Refusals(journal.alarms)
                for count in range(3):
                    await connection(journal, refusals, is_last=run == count == 2)
                tasks.cancel_scope.cancel()
    assert {topic: list(dict.fromkeys(seqs)) for topic, seqs in taken.items()} == recorded
