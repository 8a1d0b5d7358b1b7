"""`/metrics`, the alert rules and the summary."""

import json
import re
from types import SimpleNamespace

import anyio

from headend.bridges import summary
from headend.core.message_bus import MessageBus
from headend.core.messages import SiteAlarms
from headend.web.metrics import METRICS
from tests.support import ROOT, wait_for

RULES, RULE_TESTS = "config/prometheus/headend.rules.yml", "config/prometheus/headend.rules.test.yml"


def test_metrics_and_summary_tell_a_cut_from_a_dead_chip(site, web, start, watcher, promtool):
    start()
    watcher.wait_latest("summary", {"devices": 3, "up": 2, "down": 0, "unknown": 0, "alarmed": 0, "alarms": []})
    assert [web.metric("link_up", device=device) for device in ("gate", "lobby", "kvm")] == [1, 1, None]
    assert web.metric("device_info", name=site["devices"]["gate"]["name"], kind="equalizer", bus="rack") == 1
    assert web.metric("bus_errors_total", device="lobby") == 0
    assert web.metric("bus_stalled", bus="rack") == 0
    assert web.metric("bus_polls_total", bus="rack") > 0
    assert web.metric("bus_poll_lateness_seconds_total", bus="rack") > 0

    watcher.do("lobby", "simulate", fault="noise", errors=7)
    watcher.do("lobby", "count_errors")
    assert web.metric("rs_segments_total", device="lobby") > web.metric("rs_errors_total", device="lobby") >= 7
    assert web.metric("rs_errors_total", device="gate") is None

    watcher.do("gate", "simulate", fault="cut")
    watcher.do("lobby", "simulate", fault="power_off")
    watcher.wait_latest("summary", {"up": 0, "down": 1, "unknown": 1, "alarmed": 1})
    for metric, gate, lobby in [("link_up", 0, None), ("link_losses_total", 1, 0), ("device_available", 1, 0)]:
        assert (web.metric(metric, device="gate"), web.metric(metric, device="lobby")) == (gate, lobby)
    assert web.metric("device_alarm", device="lobby", reason="unreachable", severity="major") == 1
    assert web.metric("bus_errors_total", device="lobby", bus="modems") > 0
    promtool("check", "metrics", text=web.get("/metrics").text)


def test_a_broker_outage_shows_in_the_metrics_and_is_not_unhealthy(site, web, start, watcher, broker):
    site["devices"]["gate"]["loss_after"] = 1.5
    start()
    assert web.metric("mqtt_connected") == 1
    watcher.do("gate", "simulate", fault="cut")
    broker.kill()
    wait_for(lambda: web.metric("outbox_depth", outbox="mqtt"), "the loss to wait in the outbox")
    assert web.metric("mqtt_connected") == 0
    assert web.get("/healthz").status == 200


def test_a_site_alarm_reaches_the_summary_and_the_metrics(web, daemon, start, watcher):
    start()
    daemon.stop()
    for file in daemon.state_dir.glob("journal*"):
        file.write_bytes(b"not a database" * 1000)
    start()
    watcher.wait_latest("summary", {"alarms": ["journal_corrupt"]})
    assert web.metric("site_alarm", reason="journal_corrupt") == 1


async def test_an_unchanged_summary_is_repeated_with_a_new_time(monkeypatch):
    monkeypatch.setattr(summary, "REFRESH", 0.01)
    message_bus, (send, sent) = MessageBus(), anyio.create_memory_object_stream(100)
    message_bus.publish(SiteAlarms({"journal_unwritable": "The disk is full."}))
    outgoing = SimpleNamespace(own=lambda *_: None, retain=lambda _, text: send.send_nowait(text))
    session = SimpleNamespace(topics=SimpleNamespace(summary="summary"), outgoing=outgoing)
    journal = SimpleNamespace(events=SimpleNamespace(common={}))
    site = SimpleNamespace(journal=journal, message_bus=message_bus, delivery_status=dict)
    async with send, sent, anyio.create_task_group() as tasks:
        tasks.start_soon(summary.run, site, session)
        first, second = json.loads(await sent.receive()), json.loads(await sent.receive())
        tasks.cancel_scope.cancel()
    assert first.pop("time") < second.pop("time")
    assert first == second


def test_the_alert_rules_pass_their_tests(promtool):
    promtool("check", "rules", "--lint-fatal", RULES)
    promtool("test", "rules", RULE_TESTS)


def test_rules_and_docs_name_what_exists():
    rules, tests, docs = ((ROOT / each).read_text() for each in (RULES, RULE_TESTS, "docs/integrations/monitoring.md"))
    assert set(re.findall(r"\bheadend_(\w+)", rules)) <= METRICS.keys()
    assert set(re.findall(r"`headend_(\w+)`", docs)) == METRICS.keys()
    alerts = set(re.findall(r"alert: (\w+)", rules))
    assert set(re.findall(r"alertname: (\w+)\n", tests)) == alerts
