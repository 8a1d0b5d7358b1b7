"""Debian's ZoneMinder with its MariaDB, and one monitor that plays ten minutes of grey video."""

import subprocess
from contextlib import contextmanager
from pathlib import Path

from tests.deploy.trees import run
from tests.support import Process

ISOLATED = ["unshare", "--net", "--mount", "--pid", "--kill-child"]
"""Run under this: zmtrigger listens on every address, and all of ZoneMinder reads /etc/zm."""


@contextmanager
def zoneminder(folder):
    """Gives zmtrigger's process, with `sql` to ask the database."""
    socket, video = folder / "db.sock", folder / "grey.y4m"
    video.write_bytes(b"YUV4MPEG2 W64 H48 F5:1 C420jpeg\n" + (b"FRAME\n" + b"\x80" * (64 * 48 * 3 // 2)) * 3000)
    (folder / "conf.d").mkdir()
    paths = ("PATH_MAP", "PATH_SOCKS", "PATH_LOGS", "PATH_SWAP")
    settings = {"DB_HOST": f"localhost:{socket}", "WEB_USER": "root", "WEB_GROUP": "root"} | dict.fromkeys(
        paths, folder
    )
    (folder / "conf.d/test.conf").write_text("".join(f"ZM_{key}={value}\n" for key, value in settings.items()))
    run("ip", "link", "set", "lo", "up")
    run("mount", "--bind", folder / "conf.d", "/etc/zm/conf.d")
    run("mount", "-t", "tmpfs", "events", "/var/cache/zoneminder/events")
    database = ["--no-defaults", f"--datadir={folder / 'db'}", "--user=root", "--innodb-flush-log-at-trx-commit=0"]
    run("mariadb-install-db", *database)
    client = ["mariadb", "--no-defaults", f"--socket={socket}", "--skip-column-names"]

    def sql(text):
        return run(*client, input=text).strip()

    server = ["mariadbd", *database, f"--socket={socket}", "--skip-networking", "--skip-grant-tables"]
    with Process(server, folder / "db.log").launch() as mariadb:
        mariadb.wait_for(
            lambda: subprocess.run([*client, "-e", ""], capture_output=True).returncode == 0, "MariaDB", 120
        )
        sql(Path("/usr/share/zoneminder/db/zm_create.sql").read_text())
        sql(
            f"""USE zm;
            INSERT INTO Monitors (Id, Name, Type, `Function`, Path, Width, Height, Colours, MaxFPS, AlarmMaxFPS,
                PreEventCount, PostEventCount, MinSectionLength, SaveJPEGs)
            VALUES (1, 'gate', 'Ffmpeg', 'Nodect', '{video}', 64, 48, 4, 5, 5, 1, 1, 0, 1);"""
        )
        with Process(["zmc", "-m", "1"], folder / "zmc.out").launch() as capture:
            capture.wait_for((folder / "zm.mmap.1").exists, "the monitor", 60)
            with Process(["zmtrigger.pl"], folder / "zmtrigger.out").launch() as trigger:
                trigger.wait_for((folder / "zmtrigger.sock").exists, "zmtrigger to listen", 60)
                trigger.sql = sql
                yield trigger
