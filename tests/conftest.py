"""Fixtures over tests.support, and the rules on skipping."""

import gc
import os
import shutil
import sys
from collections import Counter

import pytest

from tests import rig as rigs
from tests.support import MOSQUITTO, ROOT, Broker, Daemon, Rack, Watcher, forking

IN_CI = os.environ.get("CI", "").lower() in ("true", "1")
MAY_FORK = not os.environ.get("HEADEND_TEST_FRESH_PYTHON")
NO_MOSQUITTO = "Mosquitto is missing: the tests use an amqtt broker in its place, and skip where that will not do."


@pytest.fixture
def rig(tmp_path):
    """An empty rig. The test fails if a datasheet rule gets broken on it."""
    _need_rig()
    rig = rigs.Rig(tmp_path / "rig")
    yield rig
    assert rig.faults == {}, "datasheet rules were broken"


@pytest.fixture
def rack(rig):
    return Rack(rig)


@pytest.fixture
def broker(tmp_path):
    with Broker(tmp_path) as broker:
        yield broker
    print(f"--- broker ---\n{broker.output[-2000:]}")  # pytest shows this only for a test that failed


@pytest.fixture
def watcher(broker):
    with Watcher(broker) as watcher:
        yield watcher


@pytest.fixture
def daemon(request, tmp_path, broker):
    """Not yet started. It runs on the rig, with the rack's devices, if the test also uses `rack`."""
    rack = request.getfixturevalue("rack") if "rack" in request.fixturenames else None
    with Daemon(tmp_path, broker, rack) as daemon:
        yield daemon
        print(f"--- daemon ---\n{daemon.output[-10000:]}")


@pytest.fixture
def start(daemon, watcher):
    """Call it to start the daemon for the first time, and to take each device's opening `lock` event."""

    def start():
        daemon.start(watcher)
        for device in daemon.config["devices"]:
            watcher.next_event(device, "lock")
            watcher.wait_state(device, link="locked")

    return start


def _need_rig():
    if rigs.missing():
        pytest.skip(f"the rig needs {rigs.missing()}")


def pytest_configure(config):
    gc.set_threshold(10_000)  # as headend does
    if IN_CI and not MOSQUITTO:
        raise pytest.UsageError("With CI=true the tests need Mosquitto.")


def pytest_runtest_setup(item):
    forking.is_enabled = sys.platform == "linux" and MAY_FORK and not item.get_closest_marker("fresh_python")
    if item.get_closest_marker("mosquitto") and not (MOSQUITTO and shutil.which("mosquitto_sub")):
        pytest.skip("needs `apt install mosquitto mosquitto-clients`")
    if item.get_closest_marker("rig"):
        _need_rig()


def pytest_itemcollected(item):
    if "browser" in item.fixturenames:
        item.add_marker("slow")
    if item.path.is_relative_to(ROOT / "tests/deploy"):
        item.add_marker("deploy")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    """Each worker begins with an equal share of the list. The tests with a time limit of their own are the long ones,
    so each goes to the head of a share, and the others run beside them.
    """
    workers = int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 0))
    long = [item for item in items if item.get_closest_marker("timeout")][:workers]
    heads, left = [], len(items)
    for share in range(len(long)):
        heads.append(len(items) - left)
        left -= left // (workers - share)
    items[:] = [item for item in items if item not in long]
    for head, item in zip(heads, long, strict=True):
        items.insert(head, item)


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_terminal_summary(terminalreporter):
    yield
    skipped = Counter(
        report.longrepr[2].removeprefix("Skipped: ") for report in terminalreporter.stats.get("skipped", ())
    )
    if not MOSQUITTO:
        terminalreporter.write_line(NO_MOSQUITTO, yellow=True)
    for reason, count in skipped.most_common():
        terminalreporter.write_line(f"Skipped {count}: {reason}", yellow=True)
    terminalreporter.write_line(
        "`bash .ci/run` installs what all of these need." if skipped else "Nothing was skipped."
    )


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _no_skips_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _no_skips_in_ci((yield))


def _no_skips_in_ci(report):
    if IN_CI and report.skipped and not hasattr(report, "wasxfail"):
        report.outcome, report.longrepr = "failed", f"Nothing may be skipped with CI=true. {report.longrepr[2]}"
    return report
