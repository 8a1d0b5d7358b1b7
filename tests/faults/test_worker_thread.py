"""Whoever hands work to a thread gets an answer, however it goes."""

import asyncio

import pytest

from headend.support.threads import WorkerThread
from tests.support.waiting import TIMEOUT


def submit(thread, work):
    async def wait():
        return await asyncio.wait_for(thread.submit(work), TIMEOUT)

    return asyncio.run(wait())


@pytest.mark.parametrize(
    ("work", "error"), [(lambda: 1 / 0, ZeroDivisionError), (lambda: next(iter([])), RuntimeError)]
)
def test_an_error_comes_back_and_the_thread_goes_on(work, error):
    thread = WorkerThread("test")
    with pytest.raises(error):
        submit(thread, work)
    assert submit(thread, lambda: 7) == 7


def test_a_stopped_thread_refuses_work():
    thread = WorkerThread("test")
    thread.stop()
    with pytest.raises(RuntimeError, match="stopped"):
        submit(thread, lambda: 7)
