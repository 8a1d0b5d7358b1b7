"""The sender of a `notify` output, and its config. Chat services are loopback stand-ins."""

import html
import json
import re
import subprocess
import sys
import threading
from urllib.parse import parse_qsl, unquote

import pytest
from apprise.plugins.discord import NotifyDiscord
from apprise.plugins.pushover import NotifyPushover
from apprise.plugins.slack import NotifySlack
from apprise.plugins.telegram import NotifyTelegram

from headend.config.apprise_url import recipient_addresses
from headend.config.outputs import OutputConfig
from headend.outputs.http import retry_after
from headend.outputs.notify import Notify
from headend.outputs.sender import Rejected, TryAgain, send_within
from tests.alarms.mail import MailServer
from tests.outputs.stand_ins import Hook
from tests.support import HOST

NAME = "<b>Tür</b> *1* _a_ [x](y) <!channel> <at>kim</at> @everyone &amp; :smile: cam_2"
EVENT = {"id": "1", "site": "depot", "device": "gate", "event_type": "loss", "reason": "no_signal", "message": NAME}


def sender(url, **keys):
    return Notify("phone", OutputConfig(type="notify", url=url, **keys))


async def test_mail_ntfy_and_telegram_show_a_name_as_it_is(stand_in, monkeypatch):
    mail, hook = stand_in(MailServer).open(), stand_in().open()
    monkeypatch.setattr(NotifyTelegram, "notify_url", hook.url)
    for url in (
        f"{mail.url}&format=html",
        f"ntfy://{HOST}:{hook.port}/a?format=markdown",
        "tgram://1:a/2?format=markdown",
    ):
        await sender(url).send({**EVENT, "simulated": True})
    title = "depot: gate lost its signal (simulated)"
    assert mail.taken == [(title, NAME)]
    assert mail.mails[0].get_content_type() == "text/plain"
    ntfy, telegram = hook.taken
    assert (ntfy["title"], ntfy["message"], hook.tries[0].headers["X-Markdown"]) == (title, NAME, None)
    assert telegram["parse_mode"] == "HTML"
    assert telegram["text"] == f"<b>{title}</b>\r\n{html.escape(NAME)}"


@pytest.mark.parametrize(
    "url", ["slack://T1/B2/C3", "discord://1234/abcd", "workflow://{}/abcd/efgh", "mmost://{}/abcd"]
)
async def test_a_chat_finds_no_markup_and_no_mention_in_a_name(url, stand_in, monkeypatch):
    hook = stand_in().open()
    hook.answer = lambda request: setattr(request, "reply", b"ok") or 200
    monkeypatch.setattr(NotifySlack, "webhook_url", hook.url)
    monkeypatch.setattr(NotifyDiscord, "notify_url", hook.url)
    post = sys.modules["requests"].post  # Teams is always HTTPS
    monkeypatch.setattr("requests.post", lambda url, **keys: post(url.replace("https:", "http:"), **keys))
    await sender(url.format(f"{HOST}:{hook.port}")).send(EVENT)
    sent = json.dumps(hook.taken, ensure_ascii=False)
    assert [each for each in ("<", "*", "_a_", "[x]", "@", "&", ":smile:", "mention") if each in sent] == []
    assert all(each in sent for each in ("depot", "Tür", "everyone", "cam_2"))


async def test_tries_that_time_out_share_one_thread_and_send_one_mail(stand_in):
    mail = stand_in(MailServer).open()
    mail.answering.clear()
    notify = sender(mail.url)
    for _ in range(5):
        with pytest.raises(TryAgain, match="no answer"):
            await send_within(0.05, notify, EVENT)
    assert [each.name for each in threading.enumerate()].count("notify") == 1
    mail.answering.set()
    await notify.send(EVENT)
    assert len(mail.taken) == 1


async def test_one_bad_recipient_makes_no_other_get_it_twice(stand_in):
    mail = stand_in(MailServer).open()
    notify = sender(f"{mail.url},ann@example.org")
    for answer, outcome in (("450 Later", TryAgain), ("550 No s3cret here", Rejected)):
        mail.refusals["ann@example.org"] = answer
        with pytest.raises(outcome, match=f"answers {answer[:3]}"):
            await notify.send(EVENT)
    assert [each["To"] for each in mail.mails] == ["kim@example.org"]


@pytest.mark.parametrize("status", [400, 401, 404, 503])
async def test_a_refusal_keeps_the_message_and_shows_no_url(status, stand_in):
    hook = stand_in().open()
    hook.answer = lambda _: status
    with pytest.raises(TryAgain, match=f"^HTTP {status}") as failure:
        await sender(f"ntfy://{HOST}:{hook.port}/s3cret?optional=yes&retry=3").send(EVENT)
    assert len(hook.tries) == 1
    assert "s3cret" not in str(failure.value)


class _AnyRequest(Hook.handler):
    """Any method, with JSON, a form or no body. `answer(request)` gives the status and the JSON."""

    def do_POST(self):
        text = self.rfile.read(int(self.headers["Content-Length"] or 0)).decode()
        self.body = json.loads(text) if text.startswith("{") else dict(parse_qsl(text))
        status, reply = self.server.stand_in.answer(self)
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(reply).encode())

    do_GET = do_PUT = do_POST


async def test_a_failing_matrix_room_repeats_nothing_to_the_others(stand_in):
    hook, failing = stand_in(), {"!b:hs"}

    def answer(request):
        room = re.search(r"![a-z]:hs", unquote(request.path))
        if "/send/" in request.path:
            if room[0] in failing:
                return 503, {}
            hook.taken.append(room[0])
        return 200, {"user_id": "@headend:hs", "room_id": room and room[0]}

    hook.handler, hook.answer = _AnyRequest, answer
    notify = sender(f"matrix://token@{HOST}:{hook.open().port}/!a:hs/!b:hs/!c:hs?mode=off&discovery=no")
    with pytest.raises(TryAgain, match="HTTP 503"):
        await notify.send(EVENT)
    failing.clear()
    await notify.send(EVENT)
    assert hook.taken == ["!a:hs", "!c:hs", "!b:hs"]


async def test_a_major_fault_has_high_priority_in_gotify_and_pushover(stand_in, monkeypatch):
    hook = stand_in()
    hook.handler, hook.answer = _AnyRequest, lambda request: hook.taken.append(request.body) or (200, {})
    monkeypatch.setattr(NotifyPushover, "notify_url", hook.open().url)
    for severity in ("major", "minor"):
        await sender(f"gotify://{HOST}:{hook.port}/token pover://user@token").send({**EVENT, "severity": severity})
    assert [int(each["priority"]) for each in hook.taken] == [8, 1, 5, 0]


async def test_a_chat_gets_each_part_of_a_long_message_once(stand_in, monkeypatch):
    hook = stand_in().open()
    hook.answer = lambda _: 503 if len(hook.tries) == 1 else 200
    monkeypatch.setattr(NotifyTelegram, "notify_url", hook.url)
    notify, event = sender("tgram://1:a/2"), {**EVENT, "message": "\n".join(f"<{each}> lost" for each in range(600))}
    with pytest.raises(TryAgain, match="HTTP 503"):
        await notify.send(event)
    await notify.send(event)
    assert max(len(each["text"]) for each in hook.taken) <= 4096
    assert [line for each in hook.taken for line in html.unescape(each["text"]).splitlines()[1:]] == event[
        "message"
    ].splitlines()


@pytest.mark.parametrize(
    ("url", "count"),
    [
        ("ntfy://ntfy.example/a/b?to=c,a", 3),
        ("ntfy://ntfy.example/a/not.valid", 1),
        ("ntfy://ntfy.example/a ntfy://other.example/a", 2),
        ("mailto://mail.example?from=a@example.org&to=Kim Lee <kim@example.org>, ann@example.org", 2),
        ("mailto://mail.example?from=a@example.org", 1),
        ("matrixs://token@matrix.example/#a:hs/!b:hs/@kim:hs", 3),
        ("slack://T1/B2/C3/#a/#b", 2),
        ("tgram://1:a/2/3", 2),
        ("ifttt://key@a/b", 2),
        ("https://maker.ifttt.com/use/key/event/", 1),
        ("ntfys://a,b?retry=2", 2),
        ("mmost://chat.example/token?to=a,b", 2),
        ("pingram://pingram_sk_abc123/kim/kim@example.org", 1),
        ("json://hook.example/?:to=kim json://hook.example/?:to=ann", 2),
        ("json://hook.example/?:links=https://a.example,https://b.example", 1),
        ("ntfy://ntfy.example/a?click=https://a.example https://hooks.slack.com/services/T1/B2/C3", 2),
    ],
)
def test_each_recipient_has_an_address_of_its_own(url, count):
    addresses = recipient_addresses(url)
    assert len(addresses) == len(set(addresses)) == count
    assert all(re.fullmatch("[0-9a-f]{8}", each) for each in addresses)


def test_an_address_outlasts_other_recipients_options_and_releases():
    assert recipient_addresses("ntfy://ntfy.example/b") == ["fd006f37"]
    assert recipient_addresses("tgram://1:a/2, ntfy://ntfy.example/a/b?priority=low")[2] == "fd006f37"


@pytest.mark.parametrize(
    ("asked", "wait"),
    [
        *(("7", 7), ("1.5", 1.5), ("9" * 400, 300), ("-1", 0), ("soon", 0), ("", 0)),
        *(("Sun, 06 Nov 1994 08:50:00 GMT", 60), ("Sun Nov  6 08:50:00 1994", 60), ("Sat, 05 Nov 1994 08:50 GMT", 0)),
    ],
    ids=lambda value: str(value)[:30],
)
def test_retry_after_is_seconds_or_a_date_by_the_servers_clock(asked, wait):
    assert retry_after({"Retry-After": asked, "Date": "Sun, 06 Nov 1994 08:49:00 GMT"}) == wait


def headend(folder, table, *arguments, before="pass"):
    (folder / "site.toml").write_text(f'site = "depot"\n[outputs.phone]\ntype = "notify"\n{table}')
    program = f"import sys; {before}; from headend.cli import main; main()"
    done = subprocess.run(
        [sys.executable, "-c", program, *arguments, folder / "site.toml"], capture_output=True, text=True
    )
    assert "s3cret" not in done.stdout + done.stderr
    return done.returncode, done.stdout + done.stderr


@pytest.mark.parametrize(
    ("table", "before", "code", "text"),
    [
        ('url = "ntfy://ntfy.example/s3cret"', "pass", 0, '"type": "notify"'),
        ('url = "tgram://s3cret["', "pass", 78, "Apprise does not accept"),
        ('url = "ntfy://ntfy.example/a, ntfi://s3cret"', "pass", 78, "Apprise does not accept URL 2 of the 2"),
        ("", "pass", 78, "is missing"),
        ('url = "ntfy://ntfy.example/s3cret"', "sys.modules['apprise'] = None", 78, "Install the notify extra"),
    ],
)
def test_check_config_asks_apprise(table, before, code, text, tmp_path):
    exit_code, output = headend(tmp_path, table, "check-config", "--json", before=before)
    assert (exit_code, text in output) == (code, True), output


def test_test_output_sends_a_mail_to_the_url_in_a_file(stand_in, tmp_path):
    mail = stand_in(MailServer).open()
    (tmp_path / "url").write_text(f"{mail.url}\n")
    assert headend(tmp_path, 'url_file = "url"', "test-output", "phone", "--config")[0] == 0
    assert mail.taken == [("depot: test", "This is a test message from headend at site depot")]
