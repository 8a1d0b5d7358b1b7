"""A webhook's `method`, `headers`, `json`, `body` and templates, judged by the request that arrives."""

import json
import re
import signal
import subprocess
import sys
import tomllib
from http.server import BaseHTTPRequestHandler
from urllib.parse import parse_qs, unquote, urlsplit
from xml.etree import ElementTree

import pytest

from headend.config import config_warnings, parse_config
from headend.outputs.delivery import make_sender
from headend.outputs.sender import Rejected
from headend.support.errors import ConfigError
from headend.support.expressions import EXAMPLE_VALUES
from tests.outputs.stand_ins import StandIn
from tests.outputs.test_config import SITE, hook
from tests.outputs.test_outputs import cut, mend, wait_alarms
from tests.rig import NO_SIGNAL
from tests.support import HOST, ROOT, run_headend, to_toml

ODD = '../a/b?c=1&d#e %2F+\\", "x": <b>\'\r\nX-Other: {{ site }} Tür 门'
EVENT = {"seq": 41, "site": "depot", "device": "gate", "event_type": "lock", "reason": None, "message": "It is locked"}


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.body = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
        self.query = parse_qs(urlsplit(self.path).query, keep_blank_values=True)
        self.server.stand_in.taken.append(self)
        self.send_response(200)
        self.end_headers()

    do_POST = do_PUT = do_GET

    def log_message(self, *_):
        pass


class Recorder(StandIn):
    handler = _Handler

    def table(self, path="/", **keys):
        return {"type": "webhook", "url": f"http://{HOST}:{self.port}{path}", **keys}


@pytest.fixture
def send(stand_in):
    server = stand_in(Recorder).open()

    async def send(path="/", event=None, **keys):
        output = parse_config(SITE | {"outputs": {"a": server.table(path, **keys)}}).outputs["a"]
        await make_sender("a", output).send(EVENT | {"name": ODD} | (event or {}))
        return server.taken.pop()

    return send


async def test_a_name_changes_neither_the_url_nor_a_header_nor_the_json(send):
    request = await send(
        "/a/{{ name }}/z?n={{ name }}&again={{ name | urlencode }}",
        method="put",
        headers={"X-Name": "{{name}}", "user-agent": "mine", "X-Port": 7, "X-Reason": "is {{ reason }}"},
        json={"deep": [{"name": "<{{ name }}>"}], "duration": 30, "on": True},
    )
    assert request.command == "PUT"
    assert [unquote(each) for each in urlsplit(request.path).path.split("/")] == ["", "a", ODD, "z"]
    assert request.query == {"n": [ODD], "again": [ODD]}
    assert request.headers["X-Name"] == ODD.replace("\r\n", " ").replace("Tür 门", "T%C3%BCr %E9%97%A8")
    shown = [request.headers.get_all(each) for each in ("X-Other", "User-Agent", "X-Port", "X-Reason", "Content-Type")]
    assert shown == [None, ["mine"], ["7"], ["is"], ["application/json"]]
    assert json.loads(request.body) == {"deep": [{"name": f"<{ODD}>"}], "duration": 30, "on": True}


@pytest.mark.parametrize(
    ("path", "name", "sent"),
    [
        ("/a/{{ name }}/z", "..", "/a/__/z"),
        ("/a/{{ name }}", ".", "/a/_"),
        ("/a/.{{ name }}{{ reason }}/z?q={{ name }}", ".", "/a/__/z?q=."),
        ("/{{name}}?q={{site}}", "x", "/%7B%7Bname%7D%7D?q={{site}}"),
        ("/{{ name if name != '/?' else 'a/b' }}", "/?", "/a%2Fb"),
    ],
)
async def test_paths(send, path, name, sent):
    assert (await send(path, {"name": name})).path == sent


async def test_an_event_that_has_no_path_is_refused(send):
    with pytest.raises(Rejected, match="no value for a template in the path"):
        await send("/a/{{ reason }}/z")


async def test_a_body_is_escaped_by_its_type(send):
    request = await send(body='{"a": "\\"{{ name }}", "b": [{{ name }}, {{ name | tojson }}, {{ seq }}, {{ reason }}]}')
    assert request.headers["Content-Type"] == "application/json"
    assert json.loads(request.body) == {"a": f'"{ODD}', "b": [ODD, ODD, 41, None]}
    form = {"content-type": "application/x-www-form-urlencoded"}
    assert parse_qs((await send(body="a={{ name }}&b=1", headers=form)).body) == {"a": [ODD], "b": ["1"]}
    xml = {"Content-Type": "application/soap+xml; charset=utf-8"}
    request = await send("/", {"name": "<'\"&\x01"}, body="<a b='{{ name }}'>{{ name | e }}</a>", headers=xml)
    assert ((root := ElementTree.fromstring(request.body)).get("b"), root.text) == ("<'\"& ", "<'\"& ")
    request = await send(body="{{ name }}\n")
    assert (request.body, request.headers["Content-Type"]) == (f"{ODD}\n", "text/plain; charset=utf-8")


async def test_what_each_template_gives(send):
    gives = {
        "{{ seq }}": "41",
        "{{ seq | int }}": 41,
        "{{ seq | int }} s": "41 s",
        "{{ down_seconds | float }}": None,
        "{{ devices | tojson }}": ["a", "b"],
        "{{ devices | map('upper') }}": "A, B",
        "{{ down_seconds | round }}{{ reason | upper }}{{ changes.mode.to }}{{ labels.keys }}{{ from }}": "",
        "{{ reason | default('none') }}": "none",
        '{{ labels.building }} {{ labels["a b"] }} {{ labels.items }}': "North 1 2",
        "{{ 'on' if event_type == 'loss' else 'off' }}": "off",
        '{{ "{{" }} {{ "}}" }} {{ flapping }}': "{{ }} true",
        "{{ camera }}": "gate",
    }
    event = {"devices": ["a", "b"], "flapping": True, "labels": {"Building": "North", "a b": "1", "items": "2"}}
    assert dict(zip(gives, json.loads((await send("/", event, json=list(gives))).body), strict=True)) == gives


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ({"url": "https://{{ site }}.example/s3cret"}, "url: can have templates only in its path"),
        ({"url": "https://vms.example{{ site }}/s3cret"}, "url: can have templates only in its path"),
        ({"url": "https://vms.example/s3cret/{{ camera}}"}, "url: has a template that is not closed"),
        ({"url": "https://vms.example/s3cret/%2{{ camera }}"}, "url: has a % just before"),
        ({"url": "https://vms.example/s3cret {{ camera }}"}, "url: must be like"),
        (
            {"url": "https://vms.example/s3cret/{{ camra }}"},
            "url: has a template with an unknown name. Did you mean camera?",
        ),
        ({"type": "nx", "url": "https://vms.example/{{ camera }}"}, "url: must be like"),
        ({"type": "nx", "json": {}}, "json: is not for type nx"),
        ({"method": "DELETE"}, "method: must be one of"),
        ({"method": "GET", "body": "s3cret"}, 'body: cannot go with method = "GET"'),
        ({"json": {}, "body": ""}, "body: and json are both given"),
        ({"json": "s3cret"}, "json: must be a table"),
        ({"json": {"s3cret": ["{{ s3cret }}"]}}, "json: has a template with an unknown name."),
        ({"json": {"{{ name }}": "s3cret"}}, "json: can have templates only in its values"),
        ({"json": {"s3cret": float("inf")}}, "json: holds a date, a time, inf or nan"),
        ({"json": {"s3cret": float("nan")}}, "json: is missing a value"),
        ({"body": "s3cret {{ name"}, "body: has a template that is not closed"),
        ({"body": "{{ name s3cret }}"}, "body: has a template that cannot be read"),
        ({"body": "{{ }}"}, "body: has a template that cannot be read"),
        ({"body": "{{ name if test else name | s3cret }}"}, "body: has a template with an unknown filter"),
        ({"body": "{{ name + 1 }}"}, "body: has a template that cannot be worked out"),
        ({"body": "{{ device.name }}"}, "body: has a template that asks a value for a part"),
        ({"body": "{{ labels.__class__ }}"}, "body: has a template that asks a value for a part"),
        ({"body": "{% if test %}s3cret{% endif %}"}, "body: cannot hold {%"),
        ({"body": '{"s3cret": {{ name }}'}, "body: is sent as JSON, and is not valid JSON"),
        ({"headers": "s3cret"}, "headers: must be a table"),
        ({"headers": {"Key: s3cret": ""}}, "headers: has a name that no header can have"),
        ({"headers": {"Key": "s3cret\n"}}, "headers: must have one line of ASCII"),
        ({"headers": {"Host": "{{ name }}"}}, "headers: cannot have a template in Host"),
        ({"headers": {"Content-Length": 1}}, "headers: cannot set Content-Length"),
        ({"headers": {"authorization": "s3cret"}, "url": "https://a:b@vms.example"}, "headers: has Authorization"),
    ],
)
def test_mistakes(keys, problem):
    with pytest.raises(ConfigError) as refusal:
        parse_config(SITE | hook(**keys))
    assert f"outputs.a.{problem}" in str(refusal.value)
    assert "s3cret" not in str(refusal.value)
    if "template" in problem:
        assert f"A good example is {problem.partition(':')[0]} = " in str(refusal.value)


def test_check_config_warns_and_shows_no_secret(tmp_path):
    table = hook(url="http://vms.example/{{camera}}", headers={"Authorization": "s3cret"}, body="s3cret{{ labels.x }}")
    table["outputs"] |= {"b": hook(json={"s3cret": 1})["outputs"]["a"]}
    (tmp_path / "site.toml").write_text(to_toml(SITE | table))
    done = run_headend("check-config", tmp_path / "site.toml", "--json")
    assert done.returncode == 0 and "s3cret" not in done.stdout + done.stderr + repr(parse_config(SITE | table))
    assert json.loads(done.stdout)["outputs"]["b"]["json"] == "**********"
    for warning in ("url: braces without spaces", "body: a template has a label that no device has", "unencrypted"):
        assert warning in done.stderr
    assert "Warning" not in done.stderr


def test_a_webhook_without_templates_does_not_import_jinja():
    config = SITE | hook(json={"a": "b"})
    code = f"import sys, headend.config as c, headend.outputs.webhook; c.parse_config({config}); print(*sys.modules)"
    assert "jinja2" not in subprocess.check_output([sys.executable, "-c", code], text=True).split()


def manuals_examples(servers):
    text = (ROOT / "docs/integrations/vms.md").read_text(encoding="utf-8")
    tables = tomllib.loads("".join(re.findall(r"^```toml\n(.*?)^```", text, re.MULTILINE | re.DOTALL)))["outputs"]
    return {
        name: tables[name] | {"url": re.sub(r"^\w+://[^/]+", f"http://{HOST}:{server.port}", tables[name]["url"])}
        for name, server in servers.items()
    }


def test_the_manuals_examples(rack, daemon, start, watcher, stand_in, tmp_path):
    gate = rack.equalizer("gate", name="Gate & yard")
    frigate, blue_iris, synology = servers = [stand_in(Recorder).open() for _ in range(3)]
    outputs = manuals_examples(dict(zip(("frigate", "blue-iris", "synology"), servers, strict=True)))
    assert [each for each in config_warnings(parse_config(SITE | {"outputs": outputs})) if "outputs." in each] == []
    away = stand_in(Recorder).table(alarm_after=0, headers={"Key": "s3cret"}, body="s3cret")
    daemon.config["outputs"] = outputs | {"away": away}
    start()
    wait_alarms(watcher, "output_down/away")
    message = cut(watcher, gate)["message"]

    (request,) = frigate.wait_taken(1)
    assert (request.command, request.path) == ("POST", "/api/events/north_gate/signal_loss/create")
    assert json.loads(request.body) == {"sub_label": message, "duration": 30}
    (request,) = blue_iris.wait_taken(1)
    assert (request.command, request.body, request.headers["Content-Type"]) == ("GET", "", None)
    assert request.path.startswith("/admin?camera=Cam1&trigger&") and request.query["memo"] == [message]
    of_site, request = synology.wait_taken(2)
    assert "Output away" in of_site.query["text1"][0]
    assert (request.query["token"], request.query["text1"]) == (['"TOKEN"'], [message])
    assert "s3cret" not in daemon.output + repr(watcher.messages)

    (tmp_path / "trial.toml").write_text(to_toml(SITE | {"outputs": outputs}))
    done = run_headend("test-output", "frigate", "--config", tmp_path / "trial.toml")
    assert done.returncode == 0 and "for the device gate" in done.stdout
    assert frigate.taken[1].path == frigate.taken[0].path and "test message" in frigate.taken[1].body


def test_a_url_that_names_the_camera_gets_each_fault_of_an_incident(rack, daemon, start, watcher, stand_in):
    chips = [rack.equalizer(f"cam{number}") for number in range(3)]
    single, shared, plain = (stand_in(Recorder).open() for _ in range(3))
    daemon.config["incidents"] = {"within": 0.5}
    daemon.config["outputs"] = {
        "single": single.table("/{{ camera }}", send="incidents"),
        "shared": shared.table("/{{ camera | default('site') }}", send="incidents", body="{{ devices }}"),
        "plain": plain.table(send="incidents"),
    }
    start()
    for chip in chips:
        chip.reg[1] = NO_SIGNAL
    assert sorted(each.path for each in single.wait_taken(3)) == ["/cam0", "/cam1", "/cam2"]
    assert [(each.path, each.body) for each in shared.wait_taken(1)] == [("/site", "cam0, cam1, cam2")]
    for number, chip in enumerate(chips):
        mend(watcher, chip, f"cam{number}")
    keys = {key for each in [*plain.wait_taken(2), *single.wait_taken(6)] for key in json.loads(each.body)}
    assert keys <= EXAMPLE_VALUES.keys() - {"name", "labels"}


def test_templates_follow_a_reload_of_the_device(rack, daemon, start, watcher, stand_in):
    gate, server = rack.equalizer("gate", labels={"building": "North"}), stand_in(Recorder).open()
    daemon.config["outputs"] = {"a": server.table("/{{ labels.building }}/{{ name }}", event_types=["loss"])}
    start()
    daemon.config["devices"]["gate"] |= {"name": "New", "labels": {"building": "South"}}
    daemon.write_config()
    daemon.signal(signal.SIGHUP)
    watcher.wait_for(lambda: watcher.latest("devices")[0]["name"] == "New", "the new name")
    cut(watcher, gate)
    assert server.wait_taken(1)[0].path == "/South/New"
