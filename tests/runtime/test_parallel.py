import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from segshift._runtime._parallel import read_ahead, write_behind


def test_reading_runs_ahead_and_fails_in_its_place():
    has_read_on = threading.Event()

    def items():
        yield from "ab"
        has_read_on.set()
        raise OSError("cut")

    with read_ahead(items()) as ahead:
        assert next(ahead) == "a"
        assert has_read_on.wait(30)
        assert next(ahead) == "b"
        with pytest.raises(OSError, match="cut"):
            next(ahead)


def test_reading_keeps_only_a_few_items():
    source = iter(range(1000))
    with read_ahead(source) as ahead:
        next(ahead)
    assert next(source) < 10


def test_writing_does_not_wait_and_keeps_the_order():
    written, may_write = [], threading.Event()
    with write_behind(lambda item: may_write.wait(30) and written.append(item)) as write:
        write(0)
        assert written == []
        may_write.set()
        for item in range(1, 20):
            write(item)
    assert written == list(range(20))


def test_an_error_in_the_last_write_is_not_lost():
    with pytest.raises(ZeroDivisionError), write_behind(lambda item: 1 / item) as write:
        write(0)


def test_what_was_handed_over_is_written_after_an_interruption(monkeypatch):
    written, may_write = [], threading.Event()
    shutdown = ThreadPoolExecutor.shutdown

    def release_at_the_end(worker, wait=True, **options):
        shutdown(worker, wait=False, **options)
        may_write.set()
        shutdown(worker, wait)

    def interrupted():
        with write_behind(lambda item: may_write.wait(30) and written.append(item)) as write:
            for item in range(3):
                write(item)
            raise KeyboardInterrupt

    monkeypatch.setattr(ThreadPoolExecutor, "shutdown", release_at_the_end)
    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert written == [0, 1, 2]
