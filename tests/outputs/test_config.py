"""The `[onvif]` and `[outputs.NAME]` tables."""

import json
import re

import pytest

from headend.chips.faults import ALARMS, LOSSES
from headend.config import config_warnings, parse_config
from headend.config.outputs import REASONS
from headend.support.errors import ConfigError
from tests.support import run_headend, to_toml
from tests.support.process import ROOT

SITE = {
    "site": "depot",
    "buses": {"spi": {"type": "spi", "backend": "sim"}},
    "devices": {
        name: {"model": model, "bus": "spi", "select": line}
        for line, (name, model) in enumerate({"gate": "ISL59605", "yard": "ISL59605", "kvm": "EL9115"}.items())
    },
}
HOOK = {"type": "webhook", "url": "https://vms.example/s3cret"}
ZM = {"type": "zoneminder", "url": None, "host": "zm.example"}


def hook(**keys):
    return {"outputs": {"a": {key: value for key, value in {**HOOK, **keys}.items() if value is not None}}}


@pytest.mark.parametrize(
    ("tables", "problem"),
    [
        ({"onvif": {"tokens": {"gat": "1"}}}, "onvif.tokens.gat: there is no device"),
        ({"onvif": {"tokens": {"gate": "a/b"}}}, "onvif.tokens.gate: must be 1 to 64"),
        ({"onvif": {"tokens": {"gate": "yard"}}}, "is the token of yard"),
        ({"onvif": {"tokens": {"kvm": "1"}}}, "onvif.tokens.kvm: has no link"),
        ({"onvif": {"prefix": "a/#"}}, "onvif.prefix: must be a topic"),
        ({"outputs": {"a/b": HOOK}}, "the name must be 1 to 64"),
        ({"outputs": {"a-b": HOOK, "A_b": HOOK}}, "differs from a-b only"),
        ({"outputs": HOOK["url"]}, "outputs: must be a table"),
        (hook(type=None), "outputs.a.type: is missing"),
        (hook(url=None), "outputs.a.url: is missing"),
        (hook(url="ftp://s3cret"), "outputs.a.url: must be like"),
        (hook(url="https://ann:s3cret/x@vms.example"), "outputs.a.url: must be like"),
        (hook(url="https://vms.example/s3cret\nx"), "outputs.a.url: must be like"),
        (hook(url=["s3cret"]), "outputs.a.url: must be text"),
        (hook(host=HOOK["url"]), "outputs.a.host: must be a bare host"),
        (hook(port=80), "outputs.a.port: belongs in the url"),
        (hook(type="nx"), "outputs.a.token_file: is missing"),
        (hook(type="milestone", host="vms.example"), "outputs.a.url: is not for type milestone"),
        (hook(token_file="absent"), "absent cannot be read"),
        (hook(token_file="spaced"), 'Leave out the word "Bearer"'),
        (hook(token_file="token", url="https://ann:s3cret@vms.example"), "there is a token too"),
        (hook(ca_file="token"), "must be a certificate"),
        (hook(fingerprint="AB:12"), "outputs.a.fingerprint: must be a SHA-256"),
        (hook(url="http://vms.example", fingerprint="ab" * 32), "fingerprint: is given, but the url is not https"),
        (hook(proxy="socks5://ann:s3cret@proxy.example"), "outputs.a.proxy: must be like"),
        (hook(username="ann", password_file=None, type="nx"), "outputs.a.password_file: is missing"),
        (hook(username="ann", token_file="token", type="nx"), "outputs.a.username: is given, and so is"),
        (hook(password_file="token", type="nx"), "outputs.a.username: is missing"),
        (hook(**ZM), "outputs.a.cameras: is missing"),
        (hook(**ZM, cameras={"gate": "1|on"}), "must be a monitor's number"),
        (hook(**ZM, cameras={"gate": 1, "yard": 1}), "is the monitor of gate too"),
        (hook(**ZM, cameras={"gate": 1}, proxy="http://proxy.example"), "proxy: is not for type zoneminder"),
        ({"mqtt": {"tls": False, "fingerprint": "ab" * 32}}, "mqtt.tls: is false"),
        (hook(cameras={"gat": "1"}), "outputs.a.cameras.gat: there is no device"),
        (hook(cameras={"gate": "1;event=loss"}), "with no = or ;"),
        (hook(devices=["gat"]), "outputs.a.devices: there is no device"),
        (hook(devices=[]), "at least one name"),
        (hook(event_types=["lost"]), "must be one of lock, loss"),
        (hook(reasons=["cut"]), "must be one of no_signal"),
    ],
)
def test_a_mistake_is_named_without_a_secret(tables, problem, tmp_path):
    (tmp_path / "token").write_text("s3cret")
    (tmp_path / "spaced").write_text("Bearer s3cret")
    with pytest.raises(ConfigError) as caught:
        parse_config(SITE | tables, folder=tmp_path)
    (found,) = caught.value.problems
    assert problem in found
    assert "s3cret" not in found


def test_check_config_fills_in_ports_and_hides_the_url(tmp_path):
    outputs = {"a": {**HOOK, "url": "http://ann:s3cret@vms.example/s3cret"}, "b": {"type": "milestone", "host": "xp"}}
    (tmp_path / "site.toml").write_text(to_toml(SITE | {"outputs": outputs}))
    result = run_headend("check-config", tmp_path / "site.toml", "--json")
    assert json.loads(result.stdout)["outputs"]["b"]["port"] == 1234
    assert "outputs.a: the login crosses the network unencrypted" in result.stderr
    assert "s3cret" not in result.stdout + result.stderr


def test_a_filter_that_hides_flapping_is_warned_of():
    def is_warned(**keys):
        return any("flapping" in text for text in config_warnings(parse_config(SITE | hook(**keys))))

    assert is_warned(event_types=["loss"])
    assert not is_warned(event_types=["loss", "error"], devices=["gate"])


def test_every_alarm_and_loss_can_be_filtered_on():
    assert {*ALARMS, *LOSSES} <= {*REASONS}


def test_every_site_alarm_in_the_manual_can_be_filtered_on():
    (page,) = (text for path in ROOT.glob("docs/**/*.md") if "\n## Site alarms\n" in (text := path.read_text("utf-8")))
    rows = re.findall(r"^\| (`.*?) \|", page.partition("\n## Site alarms\n")[2].partition("\n## ")[0], re.MULTILINE)
    reasons = re.findall(r"`(\w+)`", " ".join(rows[1:]))
    assert "mqtt_refused" in reasons
    assert parse_config(SITE | hook(reasons=reasons)).outputs["a"].reasons == tuple(reasons)
