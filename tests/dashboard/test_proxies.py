"""The dashboard in a real browser, behind real proxies and in frames. The browser finds *.example on loopback."""

import os
import shutil
import socket
from contextlib import ExitStack

import pytest
import trustme

from tests.dashboard.conftest import NOT_DRIVEN, sign_in
from tests.support import HOST, Process, free_port

NGINX = """
daemon off; master_process off; pid {folder}/nginx.pid; events {{}}
http {{
    access_log off; gzip on;
    client_body_temp_path {folder}; proxy_temp_path {folder}; fastcgi_temp_path {folder};
    uwsgi_temp_path {folder}; scgi_temp_path {folder};
    server {{
        listen 127.0.0.1:{plain}; listen 127.0.0.1:{tls} ssl;
        ssl_certificate {folder}/proxy.pem; ssl_certificate_key {folder}/proxy.pem;
        location / {{ proxy_pass http://{daemon}; }}
        location /host/ {{ proxy_pass http://{daemon}/; proxy_set_header Host $host; }}
        location /foreign {{ default_type text/html; return 200 "<title>Another page</title>"; }}
    }}
}}
"""
CADDY = """
{{
    admin off
    auto_https off
    servers {{
        protocols h1 h2
    }}
}}
(routes) {{
    bind 127.0.0.1
    encode gzip
    handle_path /host/* {{
        reverse_proxy {daemon}
    }}
    handle {{
        reverse_proxy {daemon} {{
            header_up Host {{upstream_hostport}}
        }}
    }}
}}
http://:{plain} {{
    import routes
}}
https://:{tls} {{
    tls {folder}/proxy.pem {folder}/proxy.pem
    import routes
}}
"""
PROXIES = {
    "nginx": (NGINX, ["-e", "stderr", "-c"]),
    "caddy": (CADDY, ["run", "--adapter", "caddyfile", "--config"]),
}


@pytest.fixture
def proxy(site, tmp_path):
    """Call it to start one. It returns the plain port and the one with TLS."""

    def listens(port):
        with socket.socket() as probe:
            return probe.connect_ex((HOST, port)) == 0

    def start(name):
        if not (program := shutil.which(name, path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin"]))):
            pytest.skip(f"needs `apt install {name}`")
        (template, options), plain, tls = PROXIES[name], free_port(), free_port()
        trustme.CA().issue_cert("cctv.example").private_key_and_cert_chain_pem.write_to_path(tmp_path / "proxy.pem")
        config = tmp_path / "proxy.conf"
        config.write_text(template.format(folder=tmp_path, plain=plain, tls=tls, daemon=site["http"]["listen"]))
        process = stack.enter_context(Process([program, *options, config], tmp_path / "proxy.log", {"HOME": tmp_path}))
        process.launch().wait_for(lambda: listens(plain) and listens(tls), name)
        return plain, tls

    with ExitStack() as stack:
        yield start


@pytest.fixture
def page(browser):
    with browser.new_context(ignore_https_errors=True) as tab:
        yield tab.new_page()


def press(page, button):
    page.locator("[data-device=yard]").click()
    page.get_by_role("button", name=button).click()


@pytest.mark.parametrize("name", PROXIES)
def test_commands_work_behind_a_proxy(name, site, start, proxy, page, expect, watcher):
    site["http"] |= {"hosts": ["cctv.example"], "token": "s3cret"}
    plain, tls = proxy(name)
    page.add_init_script(NOT_DRIVEN)
    start()
    for origin, paths in (
        (f"http://cctv.example:{plain}", ("/host/", "/")),
        (f"https://cctv.example:{tls}", ("/", "/host/")),
    ):
        page.context.clear_cookies()
        for path, button, event in zip(paths, ("Cut", "Restore"), ("loss", "lock"), strict=True):
            watcher.forget()
            page.goto(origin + path)
            if path in ("/", paths[0]):  # a cookie keeps to its path and what lies below it
                sign_in(page, "s3cret")
            press(page, button)
            watcher.wait_event("yard", event)
            expect(page.locator("#headline")).to_contain_text("1 link down" if event == "loss" else "links are up")
    page.keyboard.press("Escape")
    page.get_by_role("button", name="Sign out").click()
    expect(page.get_by_label("Token")).to_be_visible()

    assert "http.hosts" in page.goto(f"https://other.example:{tls}/host/").text()
    page.goto(f"https://other.example:{tls}/")
    sign_in(page, "s3cret")
    expect(page.get_by_role("alert")).to_contain_text("add its host name to http.hosts")


def test_only_a_named_origin_frames_it_and_no_foreign_page_commands_it(site, start, proxy, page, expect, watcher):
    plain, tls = proxy("nginx")
    site["http"] |= {"hosts": ["cctv.example"], "frame_ancestors": [f"https://HA.example:{tls}/"], "token": "s3cret"}
    start()

    def frame_in(origin):
        page.goto(f"{origin}/foreign")
        page.set_content(f'<iframe width=1200 height=700 src="https://cctv.example:{tls}/host/"></iframe>')
        return page.frame_locator("iframe")

    expect(frame_in(f"https://other.example:{tls}").locator("body")).to_contain_text("to http.frame_ancestors")
    for target in (f"http://cctv.example:{plain}", f"http://{site['http']['listen']}"):
        page.goto(target)
        sign_in(page, "s3cret")
        expect(page.locator("#user")).to_have_text("Kim")
        page.add_init_script(NOT_DRIVEN)  # the first sign-in has shown that a script can do it too
    send = """async (url) => {
        const request = {method: "POST", credentials: "include", body: '{"fault": "cut"}'};
        const post = (options) => fetch(url, {...request, ...options}).catch(() => {});
        await post({mode: "no-cors"});
        await post({headers: {"Content-Type": "application/json"}});
    }"""
    attempts = [(f"http://{name}.example:{plain}", f"http://cctv.example:{plain}") for name in ("other", "ha")]
    attempts.append((f"http://cctv.example:{plain}", f"https://cctv.example:{tls}"))
    attempts.append((f"http://cctv.example:{plain}", f"http://{site['http']['listen']}"))
    for foreign, target in attempts:
        page.goto(f"{foreign}/foreign")
        page.evaluate(send, f"{target}/api/devices/gate/do/simulate")

    sign_in(frame := frame_in(f"https://ha.example:{tls}"), "s3cret")
    press(frame, "Cut")
    watcher.wait_event("yard", "loss")
    assert watcher.state("gate")["up"] == 1
