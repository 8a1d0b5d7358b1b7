"""Nothing that was released has gone. Additions pass."""

import pytest

from tests.released import OBSERVERS, pinned


@pytest.mark.fresh_python  # so that each command is also shown to import what it needs
@pytest.mark.parametrize("name", OBSERVERS)
def test_all_that_was_released_is_still_there(name, tmp_path):
    released = pinned(name)
    gone = sorted(released - set(OBSERVERS[name].observe(tmp_path)))
    assert released
    assert not gone, "\n".join(["These were released, and are gone:", *gone])
