"""RabbitMQ 3.10 speaks only MQTT 3.1.1, and sends retained messages to exact topics only."""

from tests.deploy.rabbitmq import rabbitmq
from tests.support import Daemon, Process, Watcher, headend, run_headend


def test_the_daemon_and_every_client_command(tmp_path):
    buses = {"rack": {"type": "spi", "backend": "sim"}}
    devices = {f"cam-{line}": {"model": "ISL59605", "bus": "rack", "select": line} for line in range(20)}
    with (
        rabbitmq(tmp_path) as broker,
        Watcher(broker) as watcher,
        Daemon(tmp_path, broker, buses=buses, devices=devices).start(watcher) as daemon,
    ):
        site = ["--port", broker.port, "--site", "depot"]
        watcher.wait_latest("summary", {"up": 20})
        assert run_headend("status", *site).stdout.count("cam-") >= 20
        assert run_headend("nagios", *site).stdout.startswith("HEADEND OK - depot: 20 up")
        assert run_headend("set", "cam-3", "noise_filter=max", *site).stdout == "noise_filter = max\n"
        with Process(headend("watch", *site), tmp_path / "watch.log").launch() as watch:
            watch.wait_output("Watching")
            assert run_headend("do", "cam-3", "simulate", "fault=cut", *site).returncode == 0
            watch.wait_output("cam-3 lost its video signal")
        assert run_headend("nagios", "cam-3", *site).returncode == 2
        assert "--site" in run_headend("status", "--port", broker.port).stderr

        watcher.publish("device/cam-4/state", "wrong", retain=True)
        watcher.wait_latest("device/cam-4/state", "wrong")
        watcher.wait_state("cam-4", up=1)

        daemon.kill()
        watcher.wait_status("offline")
        assert "offline" in run_headend("nagios", *site).stdout
