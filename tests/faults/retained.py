"""What a broker keeps."""

from tests.support import Watcher


def retained(broker):
    """The values that a new subscriber is given, by topic."""
    with Watcher(broker) as late:
        late.publish("end")
        late.take("end")
    found = {each.topic: each.value for each in late.messages if each.retained}
    found.get("summary", {}).pop("time", None)
    found.get("info", {}).pop("disk_free_mb", None)
    return found
