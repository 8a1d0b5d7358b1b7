"""Two sites on one broker, and two sites behind the shipped Mosquitto bridge."""

import subprocess
import uuid
from contextlib import ExitStack, suppress

import pytest
import trustme

from tests.support import HOST, ROOT, Broker, Daemon, Watcher, free_port, run_headend

SITES = ("depot", "harbour")


def site_daemon(folder, broker, site):
    buses = {"rack": {"type": "spi", "backend": "sim"}}
    devices = {"gate": {"model": "ISL59605", "bus": "rack", "select": 1}}
    return Daemon(folder / site, broker, site=site, buses=buses, devices=devices)


def bridge_lines(folder, site, port):
    """The example, edited as its heading says."""
    text = (ROOT / "config/mosquitto-bridge.conf").read_text(encoding="utf-8")
    text = text.replace("depot", site).replace("central.example:8883", f"{HOST}:{port}")
    text = text.replace("/etc/ssl/certs/ca-certificates.crt", str(folder / "ca.crt"))
    return [f"persistence_location {folder / site}/", *text.splitlines()]


def central_broker(folder, port):
    """Sites log in over TLS on `port`. The watchers use the plain one."""
    authority = trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.crt")
    authority.issue_cert(HOST).private_key_and_cert_chain_pem.write_to_path(pem := folder / "central.pem")
    (passwords := folder / "passwd").touch(0o600)
    for site in SITES:
        subprocess.run(["mosquitto_passwd", "-b", passwords, site, "change-me"], check=True)
    lines = [f"password_file {passwords}", "persistence true", f"persistence_location {folder}/"]
    return Broker(folder, *lines, f"listener {port} {HOST}", f"certfile {pem}", f"keyfile {pem}")


def check_each_site_is_commanded_alone(depot, harbour):
    for watcher in (depot, harbour):
        watcher.next_event("gate", "lock")
        watcher.wait_status("online")
        wait_commands_arrive(watcher)
    depot.do("gate", "simulate", fault="cut")
    depot.next_event("gate", "loss", site="depot")
    harbour.set("gate", mode="lock_until_reset")
    harbour.next_event("gate", "change", site="harbour")
    depot.wait_state("gate", link="no_signal", settings={"mode": "continuous"})
    harbour.wait_state("gate", link="locked", settings={"mode": "lock_until_reset"})


def wait_commands_arrive(watcher):
    """The bridge's two connections come up one by one, and a broker that was killed repeats old results."""
    for _ in range(20):
        probe = {"transaction": str(uuid.uuid4())}
        watcher.publish("device/gate/do/registers", probe)
        with suppress(AssertionError):
            return watcher.wait_latest("device/gate/result", probe, timeout=2)["data"]
    raise AssertionError("No command got through.")


def test_two_sites_share_a_broker(tmp_path, broker):
    with ExitStack() as stack:
        watchers = [stack.enter_context(Watcher(broker, site)) for site in SITES]
        for site in SITES:
            stack.enter_context(site_daemon(tmp_path, broker, site)).launch()
        check_each_site_is_commanded_alone(*watchers)


@pytest.mark.mosquitto
def test_two_sites_through_bridges_and_outages(tmp_path):
    with ExitStack() as stack:
        central = stack.enter_context(central_broker(tmp_path, port := free_port()))
        depot, harbour = (stack.enter_context(Watcher(central, site, session=site)) for site in SITES)
        brokers, daemons = {}, {}
        for site in SITES:
            brokers[site] = stack.enter_context(Broker(tmp_path / site, *bridge_lines(tmp_path, site, port)))
            daemons[site] = stack.enter_context(site_daemon(tmp_path, brokers[site], site)).launch()
        check_each_site_is_commanded_alone(depot, harbour)
        depot.wait_latest("bridge", 1)

        # Events wait out the central broker's absence, and a restart of the site's own.
        on_site = stack.enter_context(Watcher(brokers["depot"], "depot"))
        central.stop()
        on_site.do("gate", "simulate", fault="restore")
        on_site.wait_event("gate", "lock")
        on_site.wait_latest("bridge_seen", 0)
        assert run_headend("nagios", "--site", "depot", "--port", brokers["depot"].port).returncode == 0
        on_site.do("gate", "simulate", fault="cut")
        cut = on_site.wait_event("gate", "loss")
        brokers["depot"].restart()
        central.start()
        depot.next_event("gate", "lock")
        depot.wait_event("gate", "loss", id=cut["id"])
        wait_commands_arrive(depot)  # `online` alone may be the one from before the restart's will
        depot.wait_status("online")
        depot.wait_latest("bridge", 1)

        # The example names each topic, so it must keep up with the daemon.
        topics = {each.topic for each in on_site.messages if not each.topic.endswith("bridge_seen")}
        depot.wait_for(lambda: all(map(depot.on, topics)), "every topic to be bridged")

        # Where `incidents` does not arrive, as through the released bridge file, they are not said to be none.
        depot.publish("incidents", "", retain=True).wait_for_publish()
        assert '"incidents": null' in run_headend("status", "--json", "--site", "depot", "--port", central.port).stdout

        # With the site out of reach `status` goes stale, `bridge` tells, and a command is not kept for later.
        brokers["depot"].kill()
        depot.wait_latest("bridge", 0)
        assert depot.latest("status") == "online"
        for words, code in ((["nagios"], 2), (["status"], 1), (["set", "gate", "mode=manual"], 1)):
            done = run_headend(*words, "--site", "depot", "--port", central.port)
            assert (done.returncode, "its bridge to this broker is down" in done.stdout + done.stderr) == (code, True)
        depot.publish("device/gate/set/mode", "manual").wait_for_publish()
        brokers["depot"].start()
        depot.wait_latest("bridge", 1)
        assert wait_commands_arrive(depot)["settings"]["mode"] == "continuous"

        # Clearing a retained command at the centre runs nothing.
        depot.publish("device/gate/do/reequalize", "", retain=True).wait_for_publish()
        answered = len(depot.on("device/gate/result"))
        wait_commands_arrive(depot)
        assert all("transaction" in each.value for each in depot.on("device/gate/result")[answered:])

        # A daemon's will crosses the bridge.
        daemons["harbour"].kill()
        harbour.wait_status("offline")
        assert harbour.latest("bridge") == 1
