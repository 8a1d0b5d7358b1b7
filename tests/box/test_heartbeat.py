"""The `heartbeat` output."""

import time

import pytest

from headend.config import parse_config
from headend.support.errors import ConfigError
from tests.rig import NO_SIGNAL
from tests.support import HOST, free_port, run_headend, wait_for

STUCK_SUPERVISOR = """
import pathlib, anyio
from headend.core.site import Site
real = Site.supervise
async def supervise(self):
    async with anyio.create_task_group() as tasks:
        tasks.start_soon(real, self)
        while not pathlib.Path({flag!r}).exists():
            await anyio.sleep(0.05)
        tasks.cancel_scope.cancel()
Site.supervise = supervise
"""


@pytest.fixture
def wait_silence(check):
    def wait_silence():
        count, since = len(check.tries), time.monotonic()

        def is_silent():
            nonlocal count, since
            if count != (count := len(check.tries)):
                since = time.monotonic()
            return time.monotonic() > since + 2.5

        wait_for(is_silent, "the heartbeat to stop")

    return wait_silence


def test_it_stops_while_the_broker_is_the_only_way_to_tell_and_is_away(daemon, broker, watcher, check, wait_silence):
    daemon.config |= {"outputs": {"alive": check.table()}, "dashboard_url": "https://cctv.example/"}
    daemon.start(watcher)
    assert {(each.command, each.path) for each in check.wait_taken(2)} == {("GET", "/hook/s3cret?status=up")}
    watcher.wait_latest("summary", {"outputs": {"alive": {"backlog": 0, "failing": False}}})
    broker.kill()
    wait_silence()
    broker.start()
    check.wait_more()
    assert "its own death" not in daemon.output


@pytest.mark.parametrize("status", [503, 400])
def test_it_stops_while_a_message_cannot_reach_the_phone(
    rack, daemon, start, broker, check, phone, wait_silence, status
):
    gate = rack.equalizer("gate")
    daemon.config["outputs"] = {"alive": check.table(), "phone": phone.table(send="incidents", alarm_after=0)}
    start()
    broker.kill()
    check.wait_more(2)
    phone.answer = lambda request: status
    gate.reg[0x01] = NO_SIGNAL
    wait_for(lambda: phone.tries, "a try")
    wait_silence()
    phone.answer = lambda request: 200
    check.wait_more()
    assert phone.story(1)[0] == "loss no_signal"


def test_an_alarm_with_nothing_waiting_does_not_stop_it(rack, daemon, start, watcher, check, phone):
    gate, phone.answer = rack.equalizer("gate"), lambda request: 503
    manager = phone.table(send="incidents", alarm_after=0, escalate_after=1)
    daemon.config["outputs"] = {"alive": check.table(), "manager": manager}
    start()
    gate.reg[0x01] = NO_SIGNAL
    watcher.wait_latest("summary", {"alarms": ["output_down/manager"]})
    watcher.do("gate", "acknowledge")
    check.wait_more(3)
    assert watcher.latest("summary")["alarms"] == ["output_down/manager"]


def test_one_bad_recipient_of_two_does_not_stop_it(rack, daemon, start, watcher, check, phone):
    gate, phone.answer = rack.equalizer("gate"), lambda request: 503 if request.path == "/bad" else 200
    urls = " ".join(f"json://127.0.0.1:{phone.port}/{each}" for each in ("good", "bad"))
    daemon.config["outputs"] = {"alive": check.table(), "phones": {"type": "notify", "url": urls, "alarm_after": 0}}
    start()
    gate.reg[0x01] = NO_SIGNAL
    watcher.wait_latest("summary", {"alarms": ["output_refused/phones"]})
    check.wait_more(3)


def test_it_stops_when_the_daemon_is_stuck(daemon, watcher, preload, tmp_path, check, wait_silence):
    preload(STUCK_SUPERVISOR.format(flag=str(tmp_path / "stuck")))
    daemon.config["outputs"] = {"alive": check.table()}
    daemon.start(watcher)
    check.wait_more()
    (tmp_path / "stuck").touch()
    wait_silence()
    assert daemon.running


@pytest.mark.parametrize("method", ["problems.Problems.release", "messages.Composer.start"])
def test_it_stops_when_telling_crashes(rack, daemon, start, preload, check, wait_silence, method):
    preload(f"import headend.alarms.messages\nheadend.alarms.{method} = None")
    gate = rack.equalizer("gate")
    pager = {"type": "webhook", "url": f"http://{HOST}:{free_port()}", "send": "incidents"}
    daemon.config["outputs"] = {"alive": check.table(), "pager": pager}
    start()
    check.wait_more()
    gate.reg[0x01] = NO_SIGNAL
    daemon.wait_log("A service crashed")
    wait_silence()


def test_a_redirect_raises_its_alarm_and_it_keeps_trying(daemon, watcher, site_event, check):
    check.answer = lambda request: 302
    daemon.config["outputs"] = {"alive": check.table(alarm_after=1)}
    daemon.start(watcher)
    assert "takes no heartbeat: HTTP 302" in site_event("error", "output_down")["message"]
    check.answer = lambda request: 200
    site_event("clear", "output_down")
    assert "/elsewhere" not in {each.path for each in check.tries}
    assert "s3cret" not in daemon.output + watcher.transcript(1000)


def test_a_simulation_does_not_vouch_for_the_site(daemon, watcher, check):
    daemon.config["outputs"] = {"alive": check.table()}
    daemon.command.append("--simulate")
    daemon.start(watcher).wait_log("A simulation sends no heartbeat")
    assert (daemon.stop(), check.tries) == (0, [])


def test_a_trial_as_gatus_wants_it_and_the_remark_on_a_site_without_one(daemon, check, tmp_path):
    daemon.write_config()
    checked = run_headend("check-config", daemon.config_path)
    assert (checked.returncode, "no way to report its own death" in checked.stdout) == (0, True)
    (tmp_path / "url").write_text(f"{check.url}/s3cret\n")
    (tmp_path / "token").write_text("t0ken\n")
    daemon.config["outputs"] = {"alive": check.table(url=None, url_file="url", token_file="token")}
    daemon.write_config()
    assert "death" not in run_headend("check-config", daemon.config_path).stdout
    assert run_headend("test-output", "alive", "-c", daemon.config_path).returncode == 0
    assert [(each.command, each.headers["Authorization"]) for each in check.taken] == [("POST", "Bearer t0ken")]
    check.answer = lambda request: 404
    failed = run_headend("test-output", "alive", "-c", daemon.config_path)
    assert (failed.returncode, "HTTP 404" in failed.stderr, "s3cret" in failed.stderr) == (1, True, False)


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ({"send": "incidents"}, "send: is not for type heartbeat"),
        ({"hours": "Mon-Fri"}, "hours: is not for type heartbeat"),
        ({"select": "all"}, "select: is not for type heartbeat"),
        ({"host": "a.example"}, "host: is not for type heartbeat"),
        ({"interval": 0.5}, "interval: must be from 1 to"),
        ({"url": None}, "url: is missing"),
        ({"url_file": "url"}, "url_file: and url are both given"),
        ({"url": None, "url_file": "url"}, "url_file: The URL must be like"),
        ({"type": "webhook", "interval": 5}, "interval: is not for type webhook"),
    ],
)
def test_a_mistake(tmp_path, keys, problem):
    (tmp_path / "url").write_text("ntfys://s3cret")
    table = {
        key: value for key, value in {"type": "heartbeat", "url": "https://a.example/s3cret", **keys}.items() if value
    }
    with pytest.raises(ConfigError, match=f"outputs.alive.{problem}") as caught:
        parse_config({"site": "a", "outputs": {"alive": table}}, folder=tmp_path)
    assert "s3cret" not in str(caught.value)
