"""The shipped template on a real Zabbix. The agent takes a minute to learn of new items, so the steps share a test."""

import re
import signal

from tests.access.conftest import Logins
from tests.deploy.zabbix import zabbix
from tests.support import HOST, ROOT, Broker, Daemon, free_port

TEMPLATE = ROOT / "config/zabbix/headend.yaml"
GATE = 'North "gate" ø'
LOSS, DEAD = f"{GATE}: link is down", f"{GATE}: chip does not answer"
SITE = {
    "buses": {"rack": {"type": "spi", "backend": "sim"}, "modems": {"type": "i2c", "backend": "sim"}},
    "devices": {
        "gate": {"name": GATE, "model": "ISL59605", "bus": "rack", "select": 1},
        "yard": {"model": "ISL59605", "bus": "rack", "select": 2},
        "dock": {"model": "ISL59605", "bus": "rack", "select": 3},
        "lobby": {"model": "TW3811", "bus": "modems", "address": 0x1C, "board": {"io": "phy", "interface": "mii"}},
    },
}


def test_every_major_alarm_has_a_high_trigger():
    major = re.findall(r"^\| `(\w+)` \| major \|", (ROOT / "docs/reference/mqtt.md").read_text(), re.MULTILINE)
    not_lesser = set(re.findall(r"\(\?!(.*?)\)", TEMPLATE.read_text()))
    assert [sorted(each.split("|")) for each in not_lesser] == [sorted(major)]
    assert set("|".join(re.findall(r'"regexp","([\w|]+)"', TEMPLATE.read_text())).split("|")) == set(major)


def test_the_life_of_a_site(tmp_path):
    logins = Logins(tmp_path)
    (tmp_path / "password").write_text(logins.password("headend"))
    login = {"username": "headend", "password_file": tmp_path / "password"}
    with (
        Broker(tmp_path, *logins.lines) as broker,
        logins.watcher(broker, "operator") as watcher,
        Daemon(tmp_path, broker, mqtt=login, **SITE).start(watcher) as daemon,
        zabbix(tmp_path) as monitor,
    ):

        def simulate(device, fault):
            watcher.do(device, "simulate", fault=fault)

        def reload():
            daemon.write_config()
            daemon.signal(signal.SIGHUP)

        def each_device(action, **arguments):
            for device in SITE["devices"]:
                watcher.do(device, action, **arguments)

        macros = {"BROKER": f"tcp://{HOST}:{broker.port}", "USER": "viewer", "PASSWORD": logins.password("viewer")}
        monitor.add_host(TEMPLATE, macros | {"MAX_AGE": "75s"})
        monitor.agent.launch()
        monitor.expect_values({"Links up": "4"} | {f"{name}: link": "1" for name in (GATE, "yard", "dock", "lobby")})
        monitor.expect_problems()

        simulate("gate", "power_off")
        monitor.expect_problems(DEAD)
        simulate("gate", "restore")
        monitor.expect_problems()
        simulate("gate", "cut")
        monitor.expect_problems(LOSS)
        simulate("gate", "power_off")
        monitor.expect_problems(LOSS, DEAD)
        simulate("gate", "restore")
        monitor.expect_problems()

        each_device("maintenance", **{"for": "1 h"})
        for device, fault in {"gate": "cut", "yard": "overload", "dock": "power_off", "lobby": "ethernet_10"}.items():
            simulate(device, fault)
        alarms = {"yard": "overload", "dock": "unreachable", "lobby": "ethernet_speed"}
        monitor.expect_values(
            {f"{GATE}: link": "4"} | {f"{name}: alarms": f"(maintenance) {each}" for name, each in alarms.items()}
        )
        monitor.expect_problems()
        each_device("end_maintenance")
        told = {LOSS, "yard: lesser alarm", "dock: chip does not answer", "lobby: major alarm"}
        monitor.expect_problems(*told)
        each_device("maintenance", **{"for": "1 h"})
        monitor.expect_values({f"{GATE}: link": "4", "lobby: alarms": "(maintenance) ethernet_speed"})
        monitor.expect_problems(*told)
        each_device("simulate", fault="restore")
        monitor.expect_problems()
        each_device("end_maintenance")

        simulate("gate", "cut")
        simulate("yard", "overload")
        monitor.expect_problems(LOSS, "yard: lesser alarm")
        daemon.config["devices"] = {device: table | {"in_service": False} for device, table in SITE["devices"].items()}
        reload()
        monitor.expect_values({f"{GATE}: link": "5", "yard: alarms": "(out-of-service)"})
        monitor.expect_problems()
        each_device("simulate", fault="restore")

        daemon.config["devices"] = SITE["devices"]
        daemon.config["outputs"] = {
            "vms": {"type": "webhook", "url": f"http://{HOST}:{free_port()}/", "alarm_after": 1}
        }
        reload()
        daemon.wait_log("Reloaded")
        simulate("yard", "cut")
        monitor.expect_problems("yard: link is down", "The site has an alarm")
        daemon.config |= {"outputs": {}, "devices": SITE["devices"] | {"yard": None}}
        reload()
        monitor.expect_problems()
        assert [each for each in monitor.items() if each["error"]] == []

        daemon.kill()
        monitor.expect_problems("The daemon is offline")
        daemon.start(watcher)
        monitor.expect_problems()
        broker.kill()
        daemon.kill()
        monitor.expect_problems("No news from the site")
        broker.start()
        daemon.launch()
        monitor.expect_problems()
        assert logins.password("viewer") not in monitor.agent.output
