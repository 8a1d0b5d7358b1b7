"""The sender of a `notify` output, and its config. Chat services are loopback stand-ins."""

import html
import json
import subprocess
import sys
import threading

import pytest
from apprise.plugins.discord import NotifyDiscord
from apprise.plugins.slack import NotifySlack
from apprise.plugins.telegram import NotifyTelegram

from headend.config.outputs import OutputConfig
from headend.outputs.notify import Notify
from headend.outputs.sender import Rejected, TryAgain, send_within
from tests.alarms.mail import MailServer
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
