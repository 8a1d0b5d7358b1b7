"""The daemon on simulated chips: `do/simulate`, `--simulate` and the demo."""

import os
import re
import shlex
import signal
import socket
import subprocess

import pytest

from tests.support import HOST, Daemon, Process, Watcher, free_port, headend, run_headend


@pytest.fixture
def site(daemon):
    """A config for real hardware, whose nodes do not exist."""
    absent = daemon.state_dir.with_name("absent")
    daemon.config["buses"] = {
        "rack": {"type": "spi", "device": absent / "spidev0.0", "gpio": absent / "gpiochip0"},
        "modems": {"type": "i2c", "device": absent / "i2c-1"},
    }
    daemon.config["devices"] = {
        "gate": {"model": "ISL59601", "bus": "rack", "select": 17, "lock_after": 0.1},
        "lobby": {"model": "TW3801", "bus": "modems", "address": 0x1C, "lock_after": 0.1},
    }
    return daemon.config


@pytest.mark.parametrize(("device", "reason"), [("gate", "no_signal"), ("lobby", "no_carrier")])
def test_simulate_cuts_cables_and_kills_chips(site, start, watcher, device, reason):
    for bus in site["buses"].values():
        bus["backend"] = "sim"
    start()
    watcher.do(device, "simulate", fault="cut")
    watcher.next_event(device, "loss", reason=reason)
    watcher.do(device, "simulate", fault="restore")
    watcher.next_event(device, "lock")

    watcher.do(device, "simulate", fault="Power Off")
    watcher.next_event(device, "error", reason="unreachable")
    watcher.do(device, "simulate", fault="power_cycle")
    watcher.next_event(device, "clear", reason="unreachable")
    watcher.wait_state(device, link="locked")

    refused = watcher.command(device, "do/simulate", {"fault": "meteor"})
    assert refused["status"] == "error"
    assert "power_off" in refused["error"]


def test_the_simulate_flag_puts_simulated_chips_behind_a_real_config(site, start, daemon, watcher):
    daemon.command.append("--simulate")
    start()
    watcher.do("gate", "simulate", fault="swap_pair")
    watcher.next_event("gate", "change", reason="polarity")

    watcher.set("gate", mode="lock_until_reset")
    watcher.do("gate", "reequalize")
    watcher.wait_state("gate", link="locked", glitches=0)
    watcher.do("gate", "simulate", fault="cut")
    watcher.next_event("gate", "change", reason="settings")
    watcher.next_event("gate", "change", action="reequalize")
    watcher.next_event("gate", "loss", reason="no_signal", simulated=True)


def test_a_simulation_says_so_and_gives_way_to_the_real_daemon(site, daemon, broker, watcher, tmp_path):
    site["onvif"] = {"prefix": "vms"}
    site["mqtt"]["client_id"] = "the-daemon"
    with Daemon(tmp_path / "laptop", broker, **{**site, "state_dir": tmp_path / "laptop/state"}) as laptop:
        laptop.command.append("--simulate")
        laptop.start(watcher)
        watcher.wait_latest("summary", {"up": 2, "simulated": True})
        checked = run_headend("nagios", "--config", laptop.config_path)
        assert checked.stdout.startswith("HEADEND WARNING - simulated: depot: 2 up")
        assert "Site depot (simulated)" in run_headend("status", "--config", laptop.config_path).stdout

        daemon.start(watcher)
        assert laptop.wait_exit() == 1
        watcher.wait_latest("summary", {"unknown": 2})
        assert "offline" not in [each.value for each in watcher.on("status")]
        assert laptop.launch().wait_exit() == 1
        assert laptop.output.count("A real daemon of site depot is online") == 2

        laptop.command += ["--site", "trial"]
        with Watcher(broker, "trial") as trial:
            laptop.start(trial)
            trial.wait_event("gate", "lock", site="trial", simulated=True)
            trial.wait_latest("onvif-ej/VideoSource/SignalLoss/&gate", {"simulated": True})
        assert (
            '"trial"'
            in run_headend("history", "-c", laptop.config_path, "--simulate", "--site", "trial", "--json").stdout
        )
    assert "No MQTT connection" not in daemon.output

    broker.kill()
    refused = run_headend("run", "--simulate", "--config", daemon.config_path)
    assert (refused.returncode, "A real daemon" in refused.stderr) == (1, True)


def test_a_cable_past_the_parts_reach_is_unlocked(site, daemon, watcher):
    site["devices"]["gate"] |= {"cable": {"type": "cat5", "length": "2000 ft"}, "unlocked_after": 0.5}
    daemon.command.append("--simulate")
    daemon.start()
    assert "1000 ft" in watcher.next_event("gate", "loss", reason="unlocked")["message"]


@pytest.fixture
def demo(tmp_path):
    """Not yet started. Its broker's port is `demo.port`."""
    port = free_port()
    env = {**os.environ, "XDG_STATE_HOME": str(tmp_path), "TMPDIR": str(tmp_path)}
    with Process(headend("demo", "--port", port), tmp_path / "demo.log", env) as demo:
        demo.port = port
        yield demo
        print(f"--- demo ---\n{demo.output}")


def _shown_command(demo):
    return shlex.split(demo.wait_for(lambda: re.search(r"(mosquitto_pub .*)\n", demo.output), "a command to try")[1])


def test_the_demo_runs_a_site_whose_cables_get_cut(demo):
    demo.start()
    _shown_command(demo)
    with Watcher(demo.port, "demo") as watcher:
        devices = watcher.wait_for(lambda: watcher.latest("devices"), "the device list")
        assert len(devices) >= 10
        assert {"equalizer", "modem"} <= {device["kind"] for device in devices}
        losses = watcher.wait_for(lambda: [each for each in watcher.events() if each["event_type"] == "loss"], "a loss")
        watcher.wait_state("spare", up=0, condition="out_of_service")
    demo.wait_output(losses[0]["message"])
    demo.wait_output("4 of 4 devices with power PSU-2 do not answer", timeout=30)
    demo.wait_output("Fuel island has a cable that is degrading", timeout=30)

    demo.signal(signal.SIGINT)
    assert demo.wait_exit() == 0
    assert "Traceback" not in demo.output
    assert not any(line.startswith("{") for line in demo.output.splitlines())


@pytest.mark.mosquitto
def test_the_demo_moves_off_a_taken_port_and_shows_a_command_that_works(demo):
    with socket.create_server((HOST, demo.port)):
        command = _shown_command(demo.start())
        port, topic = int(command[command.index("-p") + 1]), command[command.index("-t") + 1]
        assert port not in (demo.port, 1883)
        with Watcher(port, "demo") as watcher:
            watcher.wait_status("online")
            subprocess.run(command, check=True)
            assert watcher.take(f"device/{topic.split('/')[3]}/result").value["status"] == "ok"
