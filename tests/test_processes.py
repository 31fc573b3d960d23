"""Work in another process gives what it gives in this one."""

import os
import signal
import sys
import time
import warnings
from contextlib import closing

import psutil
import pytest

from bayesid.support import processes

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")


@pytest.fixture
def forking(monkeypatch):
    monkeypatch.setattr(processes, "can_fork", lambda: True)


def test_the_result_comes_from_another_process(forking):
    with processes.meanwhile(lambda: (os.getpid(), b"x" * 10**6)) as wait:
        pid, large = wait()
    assert pid != os.getpid() and len(large) == 10**6 and not psutil.pid_exists(pid)


def test_an_error_or_a_warning_is_met_again_where_the_user_sees_it(forking):
    with processes.meanwhile(lambda: 1 / 0) as wait, pytest.raises(ZeroDivisionError):
        wait()
    with (
        processes.meanwhile(lambda: warnings.warn("seen", stacklevel=1)) as wait,
        pytest.warns(match="seen"),
    ):
        wait()


def test_work_that_is_not_waited_for_ends(forking):
    before = set(psutil.Process().children())
    with processes.meanwhile(lambda: time.sleep(600)):
        assert set(psutil.Process().children()) > before
    assert set(psutil.Process().children()) <= before


def test_messages_come_through_and_do_not_hold_the_work_up(forking, tmp_path):
    def talks(tell):
        for number in range(100):
            tell((number, b"x" * 10**4))  # far more than a pipe holds
        (tmp_path / "done").touch()
        return "result"

    heard = []
    with closing(processes.Task(talks)) as task:
        while not (tmp_path / "done").exists():
            time.sleep(0.01)
        assert task.result(lambda message: heard.append(message[0])) == "result"
    assert heard == list(range(100))


@pytest.mark.parametrize(
    ("number", "error"), [(signal.SIGKILL, MemoryError), (signal.SIGTERM, ChildProcessError)]
)
def test_a_process_that_dies_is_an_error_and_no_hang(forking, number, error):
    with processes.meanwhile(lambda: os.kill(os.getpid(), number)) as wait, pytest.raises(error):
        wait()
