"""`--log-level debug` says what became of each event, and shows no secret and no poll."""

import base64
from contextlib import closing

import pytest

from tests.outputs.stand_ins import Hook
from tests.rig import LOCKED, NO_SIGNAL
from tests.support import HOST, Broker, Daemon, free_port, run_headend, wait_polls


def steps(daemon, output, event):
    return [each["event"] for each in daemon.logs if (each.get("output"), each.get("seq")) == (output, event["seq"])]


@pytest.mark.mosquitto
def test_it_shows_each_try_but_no_secret_and_no_poll(tmp_path, rack, logins):
    gate = rack.equalizer("gate", loss_after=0.05)
    (tmp_path / "token").write_text("horse-token")
    (tmp_path / "http_token").write_text("horse-" * 8)
    mqtt = {"username": "headend", "password": logins.password("headend")}
    with (
        Broker(tmp_path, *logins.lines) as broker,
        logins.watcher(broker, "viewer") as watcher,
        closing(Hook().open()) as hook,
        Daemon(tmp_path, broker, rack, mqtt=mqtt) as daemon,
    ):
        refusals = [503]
        hook.answer = lambda request: refusals.pop() if "flaky" in request.path and refusals else 200
        address = f"ann:horse@{HOST}:{hook.port}/horse"
        daemon.config["http"] = {"listen": f"{HOST}:{free_port()}", "token_file": "http_token"}
        daemon.config["outputs"] = {
            "flaky": hook.table(url=f"http://{address}/flaky?key=horse", event_types=["loss"]),
            "bearer": hook.table(token_file="token"),
            "phone": {"type": "notify", "url": f"json://{address}", "send": "events", "event_types": ["loss"]},
        }
        daemon.command += ["--log-level", "debug"]
        daemon.start(watcher)
        lock = watcher.next_event("gate", "lock")
        gate.reg[1] = NO_SIGNAL
        loss = watcher.next_event("gate", "loss")
        for output in daemon.config["outputs"]:
            daemon.wait_log("A delivery succeeded", output=output, seq=loss["seq"], level="debug", device="gate")
        assert steps(daemon, "flaky", lock) == ["Not sent: the output's filters leave it out"]
        tries = ["Trying a delivery", "A delivery failed", "Trying a delivery", "A delivery succeeded"]
        assert steps(daemon, "flaky", loss) == tries
        daemon.wait_log("A delivery failed", cause="HTTP 503 Service Unavailable")

        lines = len(daemon.logs)
        wait_polls(gate, 40)
        assert len(daemon.logs) - lines < 10, daemon.output
        daemon.stop()
        for secret in ("horse", base64.b64encode(b"ann:horse").decode()):
            assert secret not in daemon.output
        assert [each for each in daemon.logs if "logger" in each] == []  # a library's


def test_it_says_what_is_held_back_and_why(rack, daemon, start, watcher):
    gate = rack.equalizer("gate", loss_after=0.05, lock_after=0.05, flap_count=2, flap_window=30)
    yard = rack.equalizer("yard", loss_after=0.05)
    with closing(Hook().open()) as hook:
        daemon.config["outputs"] = {"hook": hook.table()}
        daemon.command += ["--log-level", "DEBUG"]
        start()
        assert run_headend("maintenance", "yard", "--for", "1h", "--config", daemon.config_path).returncode == 0
        yard.reg[1] = NO_SIGNAL
        daemon.wait_log("Held back: the device is under maintenance", device="yard", event_type="loss")
        assert run_headend("maintenance", "yard", "--end", "--config", daemon.config_path).returncode == 0
        daemon.wait_log("No longer held back: the device is back in use", device="yard", event_type="loss")
        for _ in range(2):
            gate.reg[1] = NO_SIGNAL
            watcher.wait_event("gate", "loss")
            gate.reg[1] = LOCKED
            watcher.wait_event("gate", "lock")
        daemon.wait_log("Held back: the link is flapping", device="gate", output="hook")


def test_it_is_off_unless_asked_for(rack, daemon, start):
    rack.equalizer("gate")
    with closing(Hook().open()) as hook:
        daemon.config["outputs"] = {"hook": hook.table()}
        start()
        hook.wait_taken(1)
        daemon.stop()
    assert "debug" not in {each["level"] for each in daemon.logs}
