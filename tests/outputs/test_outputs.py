"""The outputs of the real daemon, against stand-ins."""

import ssl
from datetime import UTC, datetime, timedelta

import pytest
import trustme

from headend.config.outputs import OutputConfig
from headend.outputs.delivery import make_sender
from tests.outputs.stand_ins import Hook, LineServer, Nx
from tests.rig import LOCKED, NO_SIGNAL
from tests.support import HOST, wait_for

FORGERY = "Tür <b>\r\nheadend;site=depot;camera=yard;event=loss; \uff1bcamera\uff1dyard\uff1b 门"


def cut(watcher, chip, device="gate"):
    chip.reg[1] = NO_SIGNAL
    return watcher.wait_event(device, "loss")


def mend(watcher, chip, device="gate"):
    chip.reg[1] = LOCKED
    return watcher.wait_event(device, "lock")


def site_events(watcher):
    return [(each.value["event_type"], each.value["reason"], each.value["subject"]) for each in watcher.on("event")]


def wait_alarms(watcher, *alarms):
    watcher.wait_latest("summary", {"alarms": sorted(alarms)})


def test_each_type_gets_its_format_and_its_filter(rack, daemon, start, watcher, stand_in, tmp_path):
    gate, yard = rack.equalizer("gate", name=FORGERY), rack.equalizer("yard")
    hook, nx, proxy, milestone = stand_in().open(), stand_in(), stand_in().open(), stand_in(LineServer).open()
    hook.endless = True
    authority, nx.tls = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert(HOST).configure_cert(nx.tls)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    nx.open()
    daemon.env |= dict.fromkeys(("http_proxy", "https_proxy", "all_proxy"), f"http://{HOST}:{proxy.port}")
    daemon.env |= {"no_proxy": "", "NO_PROXY": "", "HEADEND_OUTPUT_NX_1_TOKEN": "t0ken"}
    at_nx = {"type": "nx", "host": HOST, "port": nx.port, "cameras": {"gate": "cam-1"}, "event_types": ["loss"]}
    daemon.config["outputs"] = {
        "hook": hook.table(url=hook.url.replace("//", "//ann:p%40ss@") + "?k=1", cameras={"gate": "7"}, devices="gate"),
        "nx-1": {**at_nx, "ca_file": "ca.pem"},
        "untrusted": {**at_nx, "url": f"https://a:b@{HOST}:{nx.port}", "host": None, "port": None},
        "xp": {"type": "milestone", "host": HOST, "port": milestone.port, "reasons": ["no_signal"]},
    }
    start()
    cut(watcher, yard, "yard")
    watcher.set("gate", mode="lock_until_reset")
    loss = cut(watcher, gate)

    assert hook.wait_taken(3) == [{**event, "camera": "7"} for event in watcher.events("gate")]
    assert (hook.tries[0].path, hook.tries[0].headers["Authorization"]) == ("/hook?k=1", "Basic YW5uOnBAc3M=")

    common = {"caption": "[loss] [no_signal]", "state": "instant"}
    text = loss["message"].replace("<b>", "\u2039b\u203a")
    times = [each.pop("timestamp") for each in nx.wait_taken(2)]
    assert datetime(1970, 1, 1, tzinfo=UTC) + timedelta(milliseconds=int(times[1])) == datetime.fromisoformat(
        loss["time"]
    )
    assert nx.taken == [
        {"source": "[depot/yard]", "description": "yard lost its video signal", "deviceIds": [], **common},
        {"source": "[depot/gate]", "description": text, "deviceIds": ["cam-1"], **common},
    ]
    assert (nx.tries[0].path, nx.tries[0].headers["Authorization"]) == ("/rest/v4/events/generic", "Bearer t0ken")
    daemon.wait_log("certificate is not trusted", output="untrusted")

    lines = [package.decode("ascii") for package in milestone.wait_taken(4)]
    assert [line.count("camera=yard;event=loss;") for line in lines] == [0, 0, 1, 0]
    assert lines[3] == (
        f"headend;site=depot;camera=gate;event=loss;reason=no_signal;time={loss['time']};id={loss['id']};"
        "text=Tur <b>  headend site depot camera yard event loss   camera yard  ? lost its video signal;\r\n"
    )
    assert proxy.tries == []


def test_an_outage_and_a_kill_lose_nothing_and_delay_nobody_else(rack, daemon, start, watcher, stand_in):
    gate = rack.equalizer("gate", loss_after=0.05)
    good, hung, dead, milestone = stand_in().open(), stand_in().open(), stand_in(), stand_in(LineServer)
    hung.answer = lambda request: None
    daemon.config["outputs"] = {
        "hung": hung.table(timeout=300, devices=["gate"]),
        "dead": dead.table(alarm_after=0, devices=["gate"]),
        "xp": {"type": "milestone", "host": HOST, "port": milestone.port, "alarm_after": 0, "devices": ["gate"]},
        "good": good.table(devices=["gate"]),
    }
    start()
    for _ in range(3):
        cut(watcher, gate)
        mend(watcher, gate)
    events = watcher.events("gate")
    assert good.wait_taken(7) == events
    wait_for(lambda: len(hung.tries) == 1, "the one try that hangs")
    wait_alarms(watcher, "output_down/dead", "output_down/xp")
    assert all("connection refused" in each.value["message"] for each in watcher.on("event"))

    daemon.kill()
    hung.answer = lambda request: 200
    dead.open()
    milestone.open()
    daemon.start(watcher)
    assert dead.wait_taken(7) == hung.wait_taken(7) == events
    assert all(event["id"].encode() in line for event, line in zip(events, milestone.wait_taken(7), strict=True))
    wait_alarms(watcher)

    daemon.stop()  # after a clean stop nothing is repeated
    daemon.start(watcher)
    loss = cut(watcher, gate)
    assert dead.wait_taken(8) == [*events, loss]


def test_what_may_pass_is_tried_again_and_no_secret_shows(rack, daemon, start, watcher, stand_in, tmp_path):
    rack.equalizer("gate")
    (tmp_path / "token").write_text("old-s3cret\n")
    elsewhere, hooks = (
        stand_in().open(),
        {str(each): stand_in() for each in (None, 307, 401, 403, 404, 405, 408, 429, 503)},
    )
    daemon.config["outputs"] = {}
    for name, hook in hooks.items():
        status = None if name == "None" else int(name)
        hook.answer = lambda request, status=status: 200 if "new" in request.headers["Authorization"] else status
        hook.headers = {"Location": elsewhere.url, "Retry-After": "1" if status == 429 else "soon"}
        keys = {"token_file": "token", "timeout": 2 if status else 0.5, "alarm_after": 0, "devices": ["gate"]}
        daemon.config["outputs"][name] = hook.open().table(url=f"{hook.url}/s3cret?key=s3cret", **keys)
    start()
    wait_alarms(watcher, *(f"output_down/{name}" for name in hooks))
    daemon.wait_log("no answer within 0.5 s", output="None")
    (tmp_path / "new").write_text("new-s3cret\n")
    (tmp_path / "new").replace(tmp_path / "token")
    for hook in hooks.values():
        assert hook.wait_taken(1)[0] == watcher.events("gate")[0]
    wait_alarms(watcher)
    assert elsewhere.tries == []
    assert "s3cret" not in daemon.output + watcher.transcript(10_000)


def test_a_refusal_is_reported_blocks_nothing_and_starts_no_loop(rack, daemon, start, watcher, stand_in):
    gate = rack.equalizer("gate")
    first, second = stand_in().open(), stand_in().open()
    # Each takes the half of the other's alarm that would keep a loop going.
    first.answer = lambda request: 400 if request.body["event_type"] in ("loss", "clear") else 200
    second.answer = lambda request: 422 if request.body["event_type"] == "error" else 200
    daemon.config["outputs"] = {"first": first.table(), "second": second.table()}
    start()
    loss = cut(watcher, gate)
    daemon.wait_log("HTTP 400", output="first", seq=loss["seq"])
    wait_alarms(watcher, "output_refused/first")
    daemon.wait_log("HTTP 422", output="second")
    mend(watcher, gate)
    assert second.story(4) == ["lock", "loss no_signal", "lock", "clear output_refused"]
    wait_alarms(watcher)
    assert [each.body["event_type"] for each in first.tries] == ["lock", "loss", "lock"]
    assert site_events(watcher) == [("error", "output_refused", "first"), ("clear", "output_refused", "first")]


def test_a_wrong_url_loses_nothing_across_a_restart(rack, daemon, start, watcher, stand_in):
    gate, _ = rack.equalizer("gate"), rack.equalizer("yard")
    hook = stand_in().open()
    hook.answer = lambda request: 200 if request.path == "/right" else 404
    daemon.config["outputs"] = {"hook": hook.table(alarm_after=0)}
    start()
    cut(watcher, gate)
    mend(watcher, gate)
    wait_for(lambda: len({each.body["device"] for each in hook.tries}) == 2, "a try of each camera")
    wait_alarms(watcher, "output_down/hook")
    daemon.stop()
    daemon.config["outputs"]["hook"]["url"] = hook.url.replace("hook", "right")
    daemon.start(watcher)
    assert hook.wait_taken(4) == sorted(watcher.events("gate") + watcher.events("yard"), key=lambda each: each["seq"])
    wait_alarms(watcher)


def test_cameras_that_are_not_found_do_not_block_the_rest(rack, daemon, start, watcher, stand_in):
    chips = {name: rack.equalizer(name) for name in ("gate", "dock", "yard")}
    hook = stand_in().open()
    hook.answer = lambda request: 200 if request.body["device"] == "yard" else 404
    daemon.config["outputs"] = {"hook": hook.table(event_types=["loss"], alarm_after=0)}
    start()
    cut(watcher, chips["gate"])
    cut(watcher, chips["dock"], "dock")
    wait_alarms(watcher, "output_down/hook")
    loss = cut(watcher, chips["yard"], "yard")
    assert hook.wait_taken(1) == [loss]
    wait_alarms(watcher, "output_refused/hook")
    daemon.wait_log("skipped: HTTP 404", seq=watcher.events("dock")[-1]["seq"])


def test_nx_logs_in_and_renews_its_token(rack, daemon, start, watcher, stand_in, tmp_path):
    gate, nx = rack.equalizer("gate"), stand_in(Nx).open()
    (tmp_path / "password").write_text("wrong horse")
    login = {"username": "ann", "password_file": "password", "devices": "gate"}
    daemon.config["outputs"] = {"nx": {"type": "nx", "url": f"http://{HOST}:{nx.port}/rest/v4/events/generic", **login}}
    start()
    daemon.wait_log("the login failed with HTTP 422", output="nx")
    (tmp_path / "password").write_text(nx.password, encoding="utf-8")
    cut(watcher, gate)
    wait_for(lambda: len(nx.events) == 2, "two events")
    assert nx.logins == 1
    nx.tokens.clear()
    mend(watcher, gate)
    wait_for(lambda: len(nx.events) == 3, "the third event")
    assert ([each["caption"] for each in nx.events], nx.logins) == (["[lock]", "[loss] [no_signal]", "[lock]"], 2)
    shown = daemon.output + watcher.transcript(10_000)
    assert "horse" not in shown and "s3cret" not in shown


def test_zoneminder_is_in_alarm_while_a_link_is_lost_or_flaps(rack, daemon, start, watcher, stand_in):
    gate = rack.equalizer("gate", name="Tür|\n2|on", loss_after=0.05, lock_after=0.05, flap_count=2, flap_window=2)
    rack.equalizer("yard")
    zm = stand_in(LineServer).open()
    daemon.config["outputs"] = {"zm": {"type": "zoneminder", "host": HOST, "port": zm.port, "cameras": {"gate": 7}}}
    start()
    for _ in range(2):
        cut(watcher, gate)
        mend(watcher, gate)
    cancel, loss, lock, flapping, settled = zm.wait_taken(5)
    assert cancel == lock == settled == b"7|cancel\n"
    assert loss == b"7|on|255|Signal loss|Tur  2 on lost its video signal\n"
    assert flapping.startswith(b"7|on|255|Signal flapping|")


@pytest.mark.parametrize(
    ("kind", "server", "mark"),
    [
        ("nx", Hook, "[loss] [no_signal] [simulated]"),
        ("milestone", LineServer, ";simulated=true;"),
        ("zoneminder", LineServer, "|[simulated] Signal loss|"),
    ],
)
async def test_a_simulated_event_is_marked(kind, server, mark, stand_in):
    server = stand_in(server).open()
    address = {"url": server.url} if kind == "nx" else {"host": HOST, "port": server.port}
    sender = make_sender("a", OutputConfig(type=kind, cameras={"gate": "1"}, **address))
    event = {"id": "1", "time": "2026-01-01T00:00:00.000Z", "site": "depot", "message": "", "simulated": True}
    await sender.send({**event, "device": "gate", "event_type": "loss", "reason": "no_signal"})
    await sender.send({**event, "device": None, "devices": ["gate"], "event_type": "error", "reason": "incident"})
    assert mark in str(server.taken[0])


async def test_zoneminder_ends_the_alarm_of_a_camera_that_is_retired(stand_in):
    zm = stand_in(LineServer).open()
    sender = make_sender("zm", OutputConfig(type="zoneminder", host=HOST, port=zm.port, cameras={"gate": "7"}))
    for reason in ("overload", "no_signal"):
        await sender.send({"device": "gate", "event_type": "clear", "reason": reason, "ending": "out_of_service"})
    assert zm.taken == [b"7|cancel\n"]


def test_a_flapping_link_is_one_alarm_and_its_final_state_across_a_restart(rack, daemon, start, watcher, stand_in):
    gate = rack.equalizer("gate", loss_after=0.05, lock_after=0.05, flap_count=2, flap_window=2)
    every, links = stand_in().open(), stand_in().open()
    # The stop can fall between an event and its answer, and then that event comes again.
    every.deduplicates = links.deduplicates = True
    daemon.config["outputs"] = {"every": every.table(), "links": links.table(event_types=["lock", "loss"])}
    start()
    every.wait_taken(1)
    for _ in range(3):
        cut(watcher, gate)
        mend(watcher, gate)
    last = cut(watcher, gate)
    before = ["lock", "loss no_signal", "lock"]
    assert every.story(4) == [*before, "error flapping"]
    assert links.story(3) == before
    daemon.stop()
    daemon.start(watcher)
    assert every.story(6) == [*before, "error flapping", "clear flapping", "loss no_signal"]
    assert links.wait_taken(4)[3:] == every.taken[5:] == [last]
    assert mend(watcher, gate) == links.wait_taken(5)[4]


def test_a_reload_adds_mends_and_removes_outputs(rack, daemon, start, watcher, stand_in, reload):
    gate = rack.equalizer("gate")
    wrong, right, added = stand_in(), stand_in().open(), stand_in().open()
    outputs = daemon.config["outputs"] = {"moved": wrong.table(alarm_after=0), "gone": wrong.table(alarm_after=0)}
    start()
    wait_alarms(watcher, "output_down/gone", "output_down/moved")
    del outputs["gone"]
    outputs |= {"moved": right.table(), "added": added.table(devices=["gate"])}
    reload()
    wait_alarms(watcher)
    loss = cut(watcher, gate)
    assert added.wait_taken(1) == [loss]
    wait_for(lambda: loss in right.taken, "the loss")
    assert [event for event in right.taken if event["device"]] == watcher.events("gate")
