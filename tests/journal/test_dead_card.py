"""The way from a dead card to a working site, as docs/operate/backups.md has it, and the nightly backup."""

import json
import os
import re
import shlex
import shutil
import sqlite3
import tomllib
from contextlib import closing

import pytest
from typer.testing import CliRunner

from headend.cli.commands import build_app
from headend.config import load_config
from headend.support.errors import ConfigError, HeadendError
from tests.journal.records import FILE
from tests.outputs.conftest import stand_in  # noqa: F401
from tests.rig import LOCKED, NO_SIGNAL
from tests.support import ROOT, run_headend

STARTER = (ROOT / "systemd/headend.toml").read_text()
PLAIN = 'site = "depot"\nstate_dir = "state"\n'
RICH = f"""{PLAIN}# the installer's login is SECRET-comment
[mqtt]
username = "depot-box"
password = "SECRET-mqtt"
transport = "websockets"
path = "/mqtt?key=SECRET-path"
[http]
token = "SECRET-token"
[buses.rack]
type = "spi"
backend = "sim"
options = {{ key = "SECRET-option" }}
[devices.gate]
model = "ISL59605"
bus = "rack"
select = 17
name = "Süd \\"gate\\" # 1"
labels = {{ "patch panel" = "A", stream = "rtsp://admin:SECRET-camera@camera.example/1" }}
[outputs.pager]
type = "webhook"
method = "PUT"
url = "https://SECRET-host.example/hook"
proxy = "http://user:SECRET-proxy@proxy.example:3128"
headers = {{ X-Key = "SECRET-header", X-Site = "{{{{ site }}}}", Content-Type = "application/json" }}
json = {{ key = "SECRET-json", pin = 73519046, parts = [{{ text = "{{{{ name }}}}: {{{{ message }}}}", on = true }}] }}
[outputs.form]
type = "webhook"
url = "https://vms.example/SECRET-url"
body = "key=SECRET-body"
[outputs.nx]
type = "nx"
url = "https://nx.example:7001"
proxy = "http://proxy.example:3128"
username = "operator"
password_file = "nx_password"
"""
GAPS = {
    *("mqtt.password", "mqtt.path", "http.token", "buses.rack.options", "devices.gate.labels.stream"),
    *(f"outputs.pager.{key}" for key in ("url", "proxy", "headers", "json")),
    *("outputs.form.url", "outputs.form.body"),
}


def run(*arguments, fails=False, env=None):
    """In this process, which is quicker. Returns all that the user is told."""
    result = CliRunner().invoke(build_app(), [*map(str, arguments)], env=env)
    assert isinstance(result.exception, HeadendError) if fails else result.exit_code == 0, (result, result.output)
    return result.output + str(result.exception or "")


@pytest.fixture
def config(tmp_path):
    """Of a site whose journal an earlier release wrote."""
    (tmp_path / "state").mkdir()
    with closing(sqlite3.connect(tmp_path / "state" / FILE)) as db:
        db.executescript((ROOT / "tests/released/journals/53769eb.sql").read_text())
    (path := tmp_path / "site.toml").write_text(PLAIN)
    return path


def through_a_backup(config, text):
    config.write_text(text, encoding="utf-8")
    file, new = config.with_name("copy"), config.with_name("new.toml")
    said = run("backup", file, "-c", config), run("restore", file, "--config-to", new)
    assert b"SECRET" not in file.read_bytes() + "".join(said).encode()
    return new, said


def test_from_a_dead_card_to_a_working_site(rack, start, daemon, watcher, stand_in, tmp_path):  # noqa: F811
    def step(*arguments, status=0):
        done = run_headend(*arguments)
        assert done.returncode == status, done.stderr
        return done.stdout + done.stderr

    gate, yard = rack.equalizer("gate", name="North gate", loss_after=0.05), rack.equalizer("yard", loss_after=0.05)
    hook, token, config = stand_in().open(), tmp_path / "pager_token", daemon.config_path
    url = f"{hook.url}/SECRET-url"
    token.write_text("SECRET-token")
    daemon.config["outputs"] = {"pager": hook.table(url=url, token_file=token, send="incidents")}
    daemon.config["incidents"] = {"within": 0.1}
    start()
    watcher.set("gate", mode="lock_until_signal_loss")
    gate.reg[0x01] = NO_SIGNAL
    loss = watcher.wait_event("gate", "loss")
    hook.wait_taken(1)
    (stick := tmp_path / "stick").mkdir()
    unit = (ROOT / "systemd/headend-backup.service").read_text()
    nightly = re.search(r"ExecStart=\S+ (.*)", unit)[1].replace("/etc/headend/headend.toml", str(config))
    nightly = nightly.replace("${FOLDER}", str(stick)).replace("${KEEP}", "7").replace("$OPTIONS", "--same-disk")
    said = step(*shlex.split(nightly))
    (file,) = stick.iterdir()
    assert b"SECRET" not in file.read_bytes()

    daemon.kill()
    shutil.rmtree(daemon.state_dir)
    for lost in (token, *daemon.last_seen_files(), *tmp_path.glob("headend-*.seq")):
        lost.unlink()
    gate.power_cycle()
    gate.reg[0x01] = yard.reg[0x01] = NO_SIGNAL  # the yard was cut while the box was dead
    daemon.config |= {"buses": {}, "devices": {}, "outputs": {}}  # the installer starts an empty site
    daemon.start(watcher).stop()
    config.write_text(STARTER)

    for each in (said, step("restore", file, "--config-to", config)):
        assert re.findall("(?m)^  (.*)", each) == [
            "outputs.pager.url",
            f"the file {token}, for outputs.pager.token_file",
        ]
    assert re.findall(r"error: (\S+):", step("check-config", config, status=78)) == ["outputs.pager.url"]
    config.write_text(config.read_text().replace("url = nan", f'url = "{url}"'))
    token.write_text("SECRET-token")
    run("check-config", config)
    step("restore", file, "--config", config)
    hook.taken.clear()
    watcher.forget()
    daemon.write_config = lambda: None
    daemon.start(watcher)

    daemon.wait_for(lambda: gate.reg[0x05] == 0b01, "the commanded mode")
    daemon.wait_for(lambda: all(name in json.dumps(hook.taken) for name in ("North gate", "yard")), "both cuts")
    assert hook.tries[-1].headers["Authorization"] == "Bearer SECRET-token"
    assert watcher.wait_latest("event", {"reason": "unwatched"})["cause"] == "restore"
    assert loss["id"] in run("history", "--config", config, "--json")
    yard.reg[0x01] = LOCKED
    watcher.wait_state("yard", link="locked")


def test_each_secret_is_a_named_gap_and_the_rest_comes_back(config):
    config.with_name("nx_password").write_text("SECRET-file")
    new, said = through_a_backup(config, RICH)
    assert b"73519046" not in config.with_name("copy").read_bytes()
    for text in said:
        assert all(each in text for each in (*GAPS, "outputs.pager.headers.X-Key", "the file nx_password"))
    with pytest.raises(ConfigError) as refused:
        load_config(new)
    assert {each.partition(":")[0] for each in refused.value.problems} == GAPS
    assert new.stat().st_mode & 0o007 == 0

    def filled(restored, original, key):
        if isinstance(restored, dict):
            return {name: filled(each, original[name], f"{key}{name}.") for name, each in restored.items()}
        if restored != original:
            assert re.search("SECRET|73519046", str(original)), f"{key} is no secret"
            assert re.search(f"nan.*# MISSING: .*{key[:-1]}", text)
        return original

    text = new.read_text(encoding="utf-8")
    assert filled(tomllib.loads(text), tomllib.loads(RICH), "") == tomllib.loads(RICH)


@pytest.mark.parametrize("name", ["headend.toml", "minimal.toml"])
def test_a_config_without_secrets_comes_back_whole(config, name):
    text = 'state_dir = "state"\n' + re.sub("(?m)^state_dir.*", "", (ROOT / "config" / name).read_text())
    new, _ = through_a_backup(config, text)
    assert tomllib.loads(new.read_text()) == tomllib.loads(text)


@pytest.mark.parametrize(
    ("tables", "named"),
    [
        ('mqtt.username = "SECRET-as-a-name"', "mqtt.username"),
        ('mqtt = { username = "SECRET", password = "SECRET" }', "mqtt.username"),
        ('mqtt.pasword = "SECRET"', "mqtt.pasword is not a known key"),
        ('http.token_file = "SECRET-in-place-of-a-name"', "http.token_file"),
        ('http.token_file = "${CREDENTIALS_DIRECTORY}/token"', "the file ${CREDENTIALS_DIRECTORY}/token"),
        ('outputs = ["ntfy://SECRET"]', "outputs must be a table"),
        ('outputs.phone.type = "notify"', "$HEADEND_OUTPUT_PHONE_URL"),
        ('read_only = "SECRET"', "read_only must be true or false"),
    ],
)
def test_a_secret_in_an_odd_place_is_left_out_and_named(config, tables, named):
    _, said = through_a_backup(config, PLAIN + tables)
    assert all(named in each for each in said)


def test_a_config_that_is_no_toml_does_not_stop_the_journals_backup(config, tmp_path):
    config.write_text(f"{PLAIN}password = SECRET\n")
    assert "is left out of the backup: the file is not valid TOML" in run("backup", tmp_path / "copy", "-c", config)
    config.unlink()
    run("backup", tmp_path / "copy", "-c", config, env={"STATE_DIRECTORY": str(tmp_path / "state")})
    config.write_text(PLAIN)
    assert "whose last event" in run("restore", tmp_path / "copy", "-c", config)


def test_an_older_backup_has_no_config_and_still_restores(config, tmp_path):
    old = shutil.move(tmp_path / "state" / FILE, tmp_path / "old")
    assert "has no config" in run("restore", old, "--config-to", tmp_path / "new.toml", fails=True)
    assert not (tmp_path / "new.toml").exists()
    assert "whose last event" in run("restore", old, "-c", config)


def test_only_the_starter_config_is_replaced(config, tmp_path):
    new, _ = through_a_backup(config, PLAIN)
    for text in (STARTER.replace('"depot"', '"yard"'), "not TOML"):
        new.write_text(text)
        assert "move it away first" in run("restore", tmp_path / "copy", "--config-to", new, fails=True)
        assert new.read_text() == text
    new.write_text(STARTER)
    new.chmod(0o604)
    assert "new.toml.starter" in run("restore", tmp_path / "copy", "--config-to", new)
    assert (load_config(new).state_dir, new.stat().st_mode & 0o777) == (tmp_path / "state", 0o604)


def test_a_folder_keeps_its_last_backups_and_all_that_is_not_its_own(config, tmp_path):
    def night(day, *, fails=False):
        before = {*stick.iterdir()}
        run("backup", stick, "--keep", 2, "--same-disk", "-c", config, fails=fails)
        for made in {*stick.iterdir()} - before:
            made.rename(stick / f"headend-depot-2099010{day}T031500Z.backup")  # so the clock goes back each night
        return sorted(int(each.name[21]) for each in {*stick.iterdir()} - others)

    (stick := tmp_path / "stick").mkdir()
    for name in ("depot.backup", "headend-depot-2-20200101T031500Z.backup", "headend-yard-20200101T031500Z.backup"):
        run("backup", stick / name, "-c", config)
    (stick / "headend-depot-20200101T031500Z.backup").write_text("no backup")
    others = {*stick.iterdir()}
    assert [night(day) for day in (1, 2, 3)] == [[1], [1, 2], [2, 3]]
    config.write_text(f"{PLAIN}not TOML")
    assert [night(day) for day in (4, 5, 6)] == [[3, 4], [3, 4, 5], [3, 5, 6]], "the last sound config stays"
    os.truncate(tmp_path / "state" / FILE, 5000)
    assert night(7, fails=True) == [3, 5, 6]
    assert others <= {*stick.iterdir()}


def test_a_stick_that_is_not_mounted_gets_no_backup(config, tmp_path):
    (stick := tmp_path / "stick").mkdir()
    for folder in (stick, stick / "headend"):
        assert "disk mounted?" in run("backup", folder, "--keep", 7, "-c", config, fails=True)
    assert list(stick.iterdir()) == []
