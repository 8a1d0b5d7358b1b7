"""What a person is sent, by a real daemon through a real SMTP server."""

import re
import signal

import pytest

from tests.alarms.mail import MailServer
from tests.rig import LOCKED, NO_SIGNAL


@pytest.fixture
def mail(daemon, stand_in):
    server = stand_in(MailServer)
    daemon.config["outputs"] = {"mail": server.table()}
    daemon.config["incidents"] = {"within": 1}
    yield server
    print(*(f"{subject}\n{text}\n" for subject, text in server.taken), sep="\n")
    assert "s3cret" not in daemon.output


def titles(mail, count):
    return [subject.partition(": ")[2] for subject, _ in mail.wait_taken(count)]


def test_a_healthy_start_is_silent_and_a_dead_rack_is_two_mails(rack, mail, start, daemon):
    chips = [rack.equalizer(f"cam{n}") for n in range(4)]
    mail.open()
    start()
    for chip in chips:
        chip.powered = 0
    subject, text = mail.wait_taken(1)[0]
    assert subject == f"{daemon.config['site']}: incident"
    assert re.match(r"4 of 4 devices on bus \w+ do not answer\. Check the power", text)
    for chip in chips:
        chip.power_cycle()
        chip.reg[0x01] = LOCKED
    assert re.search(r"All 4 .* have recovered after \d", mail.wait_taken(2)[1][1])
    assert daemon.stop() == 0
    assert titles(mail, 2) == ["incident", "incident over"]


def test_a_flapping_link_is_one_mail(rack, mail, start, watcher):
    gate, yard = rack.equalizer("gate", name="North gate", flap_count=3), rack.equalizer("yard", bus=1)
    mail.open()
    start()
    for _ in range(6):
        for status, up in ((NO_SIGNAL, 0), (LOCKED, 1)):
            gate.reg[0x01] = status
            watcher.wait_state("gate", up=up)
    yard.powered = 0
    assert [title.split()[0] for title in titles(mail, 2)] == ["gate", "yard"]
    assert "North gate" in mail.taken[0][1]


def test_reminders_go_on_until_somebody_acknowledges(rack, mail, start, daemon, watcher):
    gate = rack.equalizer("gate")
    daemon.config["outputs"]["mail"]["repeat"] = 1
    mail.open()
    start()
    gate.reg[0x01] = NO_SIGNAL
    assert titles(mail, 2)[:2] == ["gate lost its signal", "gate lost its signal (reminder)"]
    watcher.do("gate", "acknowledge", by="kim")
    count = len(mail.taken)
    gate.reg[0x01] = LOCKED
    daemon.wait_for(lambda: "recovered after" in mail.taken[-1][1], "the end")
    assert len(mail.taken) <= count + 2  # one reminder may have been on its way


def test_a_backlog_outlasts_a_kill_as_one_summary(rack, mail, stand_in, start, daemon, watcher):
    gate, yard, hook = rack.equalizer("gate"), rack.equalizer("yard", bus=1), stand_in().open()
    daemon.config["outputs"]["witness"] = hook.table(send="incidents")
    start()
    gate.reg[0x01] = yard.reg[0x01] = NO_SIGNAL
    hook.wait_taken(2)
    gate.reg[0x01] = LOCKED
    hook.wait_taken(3)
    assert "connection refused" in daemon.output
    daemon.kill()
    mail.open()
    daemon.start(watcher)
    when = r"- \d+ \w+ \d\d:\d\d \S+: "
    assert re.search(f"Still wrong:\n{when}yard .*\n\nOver:\n{when}gate has recovered", mail.wait_taken(1)[0][1])
    assert daemon.stop() == 0
    assert titles(mail, 1) == ["summary"]


def test_a_stop_waits_for_the_mail_that_is_on_its_way(rack, mail, start, daemon, watcher):
    gate = rack.equalizer("gate")
    mail.open().answering.clear()
    start()
    gate.reg[0x01] = NO_SIGNAL
    mail.wait_taken(1)
    daemon.signal(signal.SIGTERM)
    with pytest.raises(AssertionError):
        daemon.wait_exit(1)
    mail.answering.set()
    assert daemon.wait_exit() == 0
    daemon.start(watcher)
    gate.reg[0x01] = LOCKED
    assert titles(mail, 2) == ["gate lost its signal", "gate has its signal"]


def test_a_signal_that_is_on_its_way_back_is_still_the_cut_that_it_was(rack, stand_in, start, daemon, watcher):
    gate = rack.equalizer("gate", unlocked_after="1 h")
    cuts, unsettled = stand_in().open(), stand_in().open()
    daemon.config["outputs"] = {
        "cuts": cuts.table(send="incidents", reasons=["no_signal"]),
        "unsettled": unsettled.table(send="incidents", reasons=["unlocked"]),
    }
    start()
    gate.reg[0x01] = NO_SIGNAL
    watcher.next_event("gate", "loss", reason="no_signal")
    gate.reg[0x01] = 0x01  # Signal Present, and no lock
    watcher.wait_state("gate", link="acquiring")
    gate.reg[0x01] = LOCKED
    assert cuts.story(2) == ["loss no_signal", "lock"]
    assert daemon.stop() == 0
    assert unsettled.taken == []
