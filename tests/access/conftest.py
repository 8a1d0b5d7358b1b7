import subprocess

import pytest

from tests.support import Watcher


class Logins:
    """Mosquitto's lines for a few users, and watchers that log in as them."""

    def __init__(self, folder):
        file = folder / "passwd"
        users = ("headend", "viewer", "operator", "homeassistant")
        file.write_text("".join(f"{user}:{self.password(user)}\n" for user in users), encoding="utf-8")
        file.chmod(0o600)
        subprocess.run(["mosquitto_passwd", "-U", file], check=True)
        self.lines = ["allow_anonymous false", f"password_file {file}"]

    def password(self, user):
        return f"horse bättery#{user}"

    def watcher(self, broker, user, **keywords):
        watcher = Watcher(broker, **keywords)
        watcher.client.username_pw_set(user, self.password(user))
        return watcher


@pytest.fixture
def logins(tmp_path):
    return Logins(tmp_path)


@pytest.fixture
def simulated():
    """The tables of a site with one simulated equalizer."""
    return {
        "buses": {"rack": {"type": "spi", "backend": "sim"}},
        "devices": {"gate": {"model": "ISL59605", "bus": "rack", "select": 17, "lock_after": 0.1}},
    }
