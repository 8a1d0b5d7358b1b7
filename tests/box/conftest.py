import pytest

from tests.faults.conftest import preload, reload  # noqa: F401
from tests.outputs.conftest import stand_in  # noqa: F401
from tests.outputs.stand_ins import Hook


class _AnyMethod(Hook.handler):
    def do_GET(self):
        check = self.server.stand_in
        status = check.answer(self)
        check.tries.append(self)
        if status < 300:
            check.taken.append(self)
        self.send_response(status, self.path)
        self.send_header("Location", "/elsewhere")
        self.end_headers()

    do_POST = do_PUT = do_GET


class Check(Hook):
    """In place of Healthchecks, Uptime Kuma or Gatus."""

    handler = _AnyMethod

    def table(self, **keys):
        return {"type": "heartbeat", "url": f"{self.url}/s3cret?status=up", "interval": 1, **keys}

    def wait_more(self, count=1):
        self.wait_taken(len(self.taken) + count)


@pytest.fixture
def check(stand_in):  # noqa: F811
    return stand_in(Check).open()


@pytest.fixture
def phone(stand_in):  # noqa: F811
    return stand_in().open()


@pytest.fixture
def site_event(watcher):
    def site_event(event_type, reason):
        def found():
            events = (each.value for each in watcher.on("event"))
            return next((each for each in events if (each["event_type"], each["reason"]) == (event_type, reason)), None)

        return watcher.wait_for(found, f"the site's {event_type} {reason}")

    return site_event
