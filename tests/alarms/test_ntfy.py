"""What a phone gets from a real ntfy server."""

from datetime import UTC, datetime, timedelta
from email.utils import format_datetime

import httpx
import pytest

from headend.config.outputs import OutputConfig
from headend.outputs.notify import Notify
from headend.outputs.sender import Rejected, TryAgain
from tests.alarms.mail import MailServer
from tests.support import HOST

LOSS = {
    "id": "1",
    "site": "depot",
    "device": "gate",
    "event_type": "loss",
    "reason": "no_signal",
    "severity": "major",
    "message": "Gate lost its signal",
}


def sender(url, recipient=None):
    return Notify("phone", OutputConfig(type="notify", url=url), recipient)


def texts(ntfy, topic):
    return [each["message"] for each in ntfy.messages(topic)]


@pytest.fixture
def proxy(stand_in, ntfy):
    """It passes a request on to ntfy, unless `refuse(request)` gives a status."""
    hook = stand_in().open()
    hook.refuse, hook.url = lambda request: None, f"ntfy://{HOST}:{hook.port}"
    with httpx.Client(trust_env=False, verify=False) as client:
        hook.answer = lambda request: hook.refuse(request) or client.post(ntfy.address, json=request.body).status_code
        yield hook


async def test_only_a_major_fault_is_urgent_unless_the_url_says(ntfy):
    notify = sender(f"{ntfy.url('a')} {ntfy.url('quiet')}?priority=low")
    await notify.send(LOSS)
    await notify.send({**LOSS, "id": "2", "event_type": "error", "reason": "marginal", "severity": "warning"})
    await notify.send({**LOSS, "id": "3", "event_type": "lock", "reason": None, "severity": "cleared"})
    assert [each.get("priority", 3) for each in ntfy.messages("a")] == [4, 3, 3]
    assert [each["priority"] for each in ntfy.messages("quiet")] == [2, 2, 2]


@pytest.mark.parametrize(("status", "path"), [(301, "/"), (302, "/"), (303, "/"), (307, "/login")])
async def test_a_redirect_that_would_lose_the_message_is_a_failure(status, path, ntfy, proxy):
    proxy.refuse, proxy.headers = lambda _: status, {"Location": ntfy.address + path}
    with pytest.raises(TryAgain, match=f"^HTTP {status}, a redirect .* Put the final address in the url$"):
        await sender(f"{proxy.url}/a?redirect=yes").send(LOSS)
    assert texts(ntfy, "a") == []


@pytest.mark.parametrize("status", [307, 308])
async def test_a_redirect_that_keeps_the_message_is_followed(status, ntfy, proxy):
    proxy.refuse, proxy.headers = lambda _: status, {"Location": ntfy.address}
    await sender(f"{proxy.url}/a").send(LOSS)
    assert texts(ntfy, "a") == [LOSS["message"]]


@pytest.mark.parametrize(
    ("message", "count"),
    [
        ("\n".join(f"Camera {number} lost its signal" for number in range(400)), 3),
        ("\n".join(f"Камера {number} у ворот" for number in range(150)), 2),  # noqa: RUF001
        ("門" * 1400, 2),
        ("🎥" * 1100, 2),
        ("x" * 4000, 1),
        ("x" * 4096, 2),
        ("x" * 12000, 3),
    ],
    ids=lambda value: ascii(value)[:12],
)
async def test_a_long_message_arrives_whole_in_numbered_parts(message, count, ntfy):
    await sender(ntfy.url("a")).send({**LOSS, "message": message})
    parts = ntfy.messages("a")
    assert ("\n" if "\n" in message else "").join(each["message"] for each in parts) == message
    marks = [f" ({number}/{count})" * (count > 1) for number in range(1, count + 1)]
    assert [each["title"] for each in parts] == [f"depot: gate lost its signal{mark}" for mark in marks]


async def test_a_url_may_ask_for_only_the_first_part(ntfy):
    await sender(f"{ntfy.url('a')}?overflow=truncate").send({**LOSS, "message": "x" * 5000})
    assert texts(ntfy, "a") == ["x" * 4000]


async def test_a_retry_sends_only_the_parts_that_are_missing(ntfy, proxy):
    proxy.refuse = lambda _: len(proxy.tries) == 1 and 503
    notify, event = sender(f"{proxy.url}/a"), {**LOSS, "message": "\n".join(letter * 3000 for letter in "xyz")}
    with pytest.raises(TryAgain, match="HTTP 503"):
        await notify.send(event)
    await notify.send(event)
    assert texts(ntfy, "a") == event["message"].split()


@pytest.mark.parametrize("as_date", [False, True])
async def test_retry_after_is_passed_on(as_date, proxy):
    date = format_datetime(datetime.now(UTC) + timedelta(seconds=200), usegmt=True)
    proxy.refuse, proxy.headers = lambda _: 429, {"Retry-After": date if as_date else "200"}
    with pytest.raises(TryAgain, match="HTTP 429") as failure:
        await sender(f"{proxy.url}/a").send(LOSS)
    assert 100 < failure.value.wait <= 201


@pytest.mark.parametrize("separator", [",", " ", ";\n"])
async def test_each_url_gets_the_message(separator, ntfy, stand_in):
    mail = stand_in(MailServer).open()
    urls = [ntfy.url("a"), f"{mail.url},ann@example.org", ntfy.url("b", "c"), ntfy.url("a")]
    await sender(separator.join(urls)).send(LOSS)
    assert [texts(ntfy, topic) for topic in "abc"] == [[LOSS["message"]]] * 3
    assert [each["To"] for each in mail.mails] == ["kim@example.org", "ann@example.org"]


async def test_an_address_in_an_action_is_no_second_url(ntfy):
    await sender(f"{ntfy.url('a')}?actions=view,Open,https://cctv.example/,{ntfy.url('b')}").send(LOSS)
    assert ntfy.messages("a")[0]["actions"][0]["url"] == "https://cctv.example/"
    assert texts(ntfy, "b") == [LOSS["message"]]


async def test_a_failing_topic_repeats_nothing_to_the_others(ntfy, proxy):
    notify = sender(f"{proxy.url}/a/b/c")
    for status, outcome in ((503, TryAgain), (403, Rejected)):
        proxy.refuse = lambda request, status=status: request.body["topic"] == "b" and status
        with pytest.raises(outcome, match=f"HTTP {status}"):
            await notify.send(LOSS)
    assert [len(texts(ntfy, topic)) for topic in "abc"] == [1, 0, 1]


async def test_a_sender_for_one_recipient_tells_no_other_and_never_gives_up(ntfy, proxy):
    proxy.refuse, url = lambda request: request.body["topic"] == "b" and 403, f"{proxy.url}/c/b/a"
    await sender(url, 0).send(LOSS)
    with pytest.raises(TryAgain, match="HTTP 403"):
        await sender(url, 1).send(LOSS)
    with pytest.raises(TryAgain, match="Reload"):
        await sender(url, 3).send(LOSS)
    assert [len(texts(ntfy, topic)) for topic in "abc"] == [0, 0, 1]
