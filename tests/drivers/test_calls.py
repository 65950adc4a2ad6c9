import asyncio
import queue
import threading

import pytest

from greensfc.drivers.calls import Pace, in_thread


@pytest.mark.parametrize(
    ("headers", "wait_s"),
    [
        ({"Retry-After": " 120"}, 120),
        ({"Retry-After": "9" * 400}, 3600),
        ({"Retry-After": "Fri, 31 Dec 1999 23:59:59 GMT", "Date": "Fri, 31 Dec 1999 23:58:00 GMT"}, 119),
        ({"Retry-After": "Fri, 31 Dec 1999 23:59:59 GMT"}, 0),
        *(({"Retry-After": text}, 0) for text in ("", "-5", "soon", "²", "Fri, 31 Dec 99999999999 23:59:59 GMT")),
    ],
)
def test_retry_after_is_seconds_or_a_date(headers, wait_s, monkeypatch):
    monkeypatch.setattr("greensfc.drivers.calls.time.monotonic", lambda: 1000.0)
    (pace := Pace()).heed(headers)
    assert pace.wait_s == wait_s


def test_a_call_is_cancelled_even_as_its_answer_arrives():
    threads, answer = queue.SimpleQueue(), threading.Event()

    def call():
        threads.put(threading.current_thread())
        answer.wait()

    async def cancel_late():
        task = asyncio.create_task(in_thread(call, timeout_s=60))
        await asyncio.sleep(0)
        answer.set()
        threads.get().join()  # The event loop stands still, so the task has not seen the answer yet.
        task.cancel()
        with pytest.raises(asyncio.CancelledError):
            await task

    asyncio.run(cancel_late())
