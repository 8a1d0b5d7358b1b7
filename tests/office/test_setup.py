"""The office's example config and its two checks, and that a site pays nothing for the office."""

import os
import re

import pytest

from headend.office.config import load_office_config
from tests.support import ROOT, free_port, run_headend

EXAMPLE = ROOT / "config/office.toml"


def test_the_example_is_good_as_it_stands_and_with_everything_uncommented(tmp_path):
    checked = run_headend("office", "check-config", "--config", EXAMPLE)
    assert checked.returncode == 0 and "nobody hears of a silent site" in checked.stderr
    (edited := tmp_path / "office.toml").write_text(re.sub(r"(?m)^# (?=\[|\w+ = )", "", EXAMPLE.read_text()))
    checked = run_headend("office", "check-config", "--config", edited)
    assert checked.returncode == 78 and "mqtt.password_file" in checked.stderr
    for name in ("mqtt_password", "http_token", "database"):
        (tmp_path / name).write_text("postgresql://headend:s3cret@localhost/headend")
    checked = run_headend("office", "check-config", "--config", edited)
    assert (checked.stdout, checked.stderr) == ("The office's config is valid: outputs: 3, listed sites: 1.\n", "")
    assert load_office_config(edited).title("depot") == "North depot"


def test_a_test_message_passes_the_filters_and_needs_no_running_office(office, output):
    hook, table = output("acme", select="customer=Acme"), office.config["outputs"]["acme"]
    office.config["outputs"]["each"] = {**table, "url": table["url"] + "/{{ site }}/{{ device }}"}
    office.write_config()
    for name in ("acme", "each"):
        assert "took the test message" in office.run("test-output", name).stdout
    told = [(each["site"], each["device"], each["test"]) for each in hook.wait_taken(2)]
    assert told == [("office", None, True), ("office", "test", True)]
    assert "It has: acme, each." in office.run("test-output", "other").stderr


@pytest.mark.parametrize("command", ["run", "demo", "check-config"])
def test_without_its_extra_it_says_what_to_install(tmp_path, command):
    (tmp_path / "sitecustomize.py").write_text("import sys\nsys.modules['sqlalchemy'] = None\n")
    path = os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")])
    done = run_headend("office", command, "--config", EXAMPLE, env=os.environ | {"PYTHONPATH": path})
    assert done.returncode == 78 and "Install the office extra" in done.stderr and "Traceback" not in done.stderr


def test_a_site_imports_and_installs_nothing_of_the_office(real_site):
    depot = real_site("depot", http={"listen": f"127.0.0.1:{free_port()}"})
    depot.env["PYTHONVERBOSE"] = "1"
    depot.start().cut("gate")
    depot.wait_output("import 'headend.web.routes'")
    assert depot.stop() == 0
    imported = re.findall(r"^import '([\w.]+)'", depot.output, re.MULTILINE)
    assert "headend.bridges.history" in imported
    assert [name for name in imported if re.search(r"\boffice\b|sqlalchemy|psycopg|journal\.pages", name)] == []
    for lock in ("base", "hardware"):
        assert not re.search("sqlalchemy|psycopg", (ROOT / f"requirements/{lock}.txt").read_text())
