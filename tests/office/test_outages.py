"""The office while its database is away, or its broker is, or a site floods it."""

import sqlite3
from contextlib import closing

import psycopg
import pytest
from paho.mqtt import publish

from tests.box.conftest import Check
from tests.office.nats import NATS, Cluster
from tests.office.parts import Office, RiggedSite
from tests.support import HOST, wait_for

AWAY, BACK = ("error", "database_unreachable"), ("clear", "database_unreachable")


def told(hook):
    """A second try of a message has the same id."""
    return [(each["event_type"], each["reason"]) for each in {each["id"]: each for each in hook.taken}.values()]


def wait_told(hook, *story):
    wait_for(lambda: sorted(told(hook), key=str) == sorted(story, key=str), story, 40, lambda: told(hook))


def wait_stored(office, site, events):
    wait_for(lambda: office.get(f"/api/sites/{site}/events") == events, "the events", 40, lambda: office.output)


@pytest.mark.slow
def test_alerts_go_on_and_nothing_is_lost_while_postgresql_is_dead_and_the_office_is_killed(
    office, postgres, pager, stand_in_site
):
    depot = stand_in_site("depot").start()  # it cannot be asked again, so only the office can keep its events
    office.start()
    postgres.kill()
    events = [depot.cut("gate")]
    wait_told(pager, AWAY, ("loss", "no_signal"))
    office.kill()
    events.append(depot.mend("gate"))
    office.start()
    wait_told(pager, AWAY, ("loss", "no_signal"), ("lock", None))
    unusable = office.run("history")
    assert unusable.returncode and "connection refused" in unusable.stderr
    postgres.start()
    wait_stored(office, "depot", events)
    wait_told(pager, AWAY, ("loss", "no_signal"), ("lock", None), BACK)
    assert not list((office.state_dir / "waiting").iterdir())
    everything = office.output + unusable.stderr + str(pager.taken)
    assert not any(each in everything for each in ("s3cret", f'{postgres.port}"', "office_", "Traceback"))


@pytest.mark.slow
def test_a_frozen_postgresql_holds_up_neither_alerts_nor_a_stop_nor_a_start(office, postgres, pager, stand_in_site):
    depot = stand_in_site("depot").start()
    office.start()
    with postgres.frozen():
        events = [depot.cut("gate")]
        wait_told(pager, AWAY, ("loss", "no_signal"))
        assert office.stop() == 0
        events.append(depot.mend("gate"))
        office.start()
        wait_told(pager, AWAY, ("loss", "no_signal"), ("lock", None))
    wait_stored(office, "depot", events)
    wait_told(pager, AWAY, ("loss", "no_signal"), ("lock", None), BACK)


def test_a_database_of_a_newer_format_is_refused_untouched(office, postgres):
    with psycopg.connect(office.config["database"], autocommit=True) as database:
        database.execute("CREATE TABLE migrations AS SELECT 999 AS number")
        assert office.launch().wait_exit() != 0
        assert database.execute("SELECT tablename FROM pg_tables WHERE schemaname = 'public'").fetchall() == [
            ("migrations",)
        ]
    assert "newer release of headend (format 999" in office.output


def test_a_newer_sqlite_file_is_refused_untouched(office):
    office.state_dir.mkdir()
    with closing(sqlite3.connect(path := office.state_dir / "office.sqlite3")) as database:
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("CREATE TABLE migrations AS SELECT 999 AS number")
    before = path.read_bytes()
    assert office.launch().wait_exit() != 0
    assert "newer release of headend (format 999" in office.output and path.read_bytes() == before


@pytest.mark.slow
def test_the_heartbeat_stops_while_there_is_no_broker(office, broker, pager, stand_in):
    check = stand_in(Check).open()
    office.config["outputs"]["alive"] = check.table()
    office.start()
    check.wait_taken(1)
    broker.kill()
    pager.wait_taken(1)
    beats = len(check.taken)
    office.wait_output("The heartbeat is held back")
    assert len(check.taken) == beats
    broker.start()
    check.wait_taken(beats + 1)


@pytest.mark.slow
@pytest.mark.rig
@pytest.mark.skipif(not NATS, reason="needs `apt install nats-server`")
@pytest.mark.timeout(150)
def test_the_nats_node_in_use_is_killed_and_no_event_is_lost_and_no_site_is_silent(tmp_path, stand_in):
    pager = stand_in().open()
    config = {"silent_after": 15, "outputs": {"pager": pager.table(send="incidents")}}
    with (
        Cluster(tmp_path) as cluster,
        RiggedSite(tmp_path, cluster, "depot") as depot,
        Office(tmp_path, cluster, **config) as office,
    ):
        depot.launch()
        office.start().wait_site("depot", history="current", up=2)
        depot.cut("gate")
        cluster.kill_node_in_use()
        depot.mend("gate")
        depot.cut("yard")
        wait_stored(office, "depot", depot.history())
        publish.single("headend/dead/status", "offline", hostname=HOST, port=cluster.port)
        wait_for(lambda: ("error", "site_silent") in told(pager), "the time to pass in which a silence is told", 40)
        assert {each["site"] for each in pager.taken if each["reason"] == "site_silent"} == {"dead"}
        assert (told(pager).count(("loss", "no_signal")), told(pager).count(("lock", None))) == (2, 1)
        assert office.post("/api/sites/depot/devices/yard/do/acknowledge")["status"] == "ok"


@pytest.mark.mosquitto
def test_a_flooded_topic_is_no_longer_read_while_the_same_topic_of_other_sites_is(office, pager, stand_in_site):
    noisy, depot = stand_in_site("noisy").start(), stand_in_site("depot").start()
    office.start()
    for _ in range(4):
        noisy.publish("device/gate/event", "x" * 5_000_000, retain=False)
    office.wait_output("floods its event topic")
    pager.wait_taken(1)
    office.restart()
    late = stand_in_site("late").start()
    office.wait_site("late")
    wait_for(lambda: late.event("gate", "lock") and office.get("/api/sites/late/events"), "the new site's events")
    noisy.publish("device/gate/event", "unread", retain=False)
    loss = depot.cut("gate")
    wait_stored(office, "depot", [loss])
    assert office.wait_site("noisy", status="online")["refused"] == 0
    wait_for(
        lambda: (
            {("noisy", "bad_messages"), ("depot", "no_signal")}
            <= {(each["site"], each["reason"]) for each in pager.taken}
        ),
        "both messages",
    )
