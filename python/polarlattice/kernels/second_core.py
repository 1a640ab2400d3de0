"""A cold start compiles on two cores: a child process fills the cache from the other end."""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from typing import Any

Job = Callable[[], Any]

saving = threading.Lock()  # held while the cache is written, which must not be cut short
_LONGEST_SECONDS = 600
# It must import these very files, wherever its own search would have led.
_CHILD = """
import sys; del sys.path[0]
import importlib, pickle
sys.path[:], top, top_path, name = pickle.load(sys.stdin.buffer)
importlib.import_module(top).__path__ = top_path
importlib.import_module(name)._serve()
"""


class _Work(threading.local):
    jobs: Sequence[Job] = ()
    child: Any = None
    is_shared = False
    step = 1  # the child goes backwards


_work = _Work()


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def warm_up_together(*jobs: Job) -> None:
    """Run the jobs in turn. Should one need to compile, a child runs the later ones, last first.

    They must be picklable, and do nothing but compile. A warm start makes no child.
    """
    if _work.is_shared:  # by a caller further up
        for job in jobs[:: _work.step]:
            job()
        return
    _work.is_shared = True
    try:
        for done, job in enumerate(jobs, 1):
            _work.jobs = jobs[done:]
            job()
    finally:
        child, _work.child, _work.jobs, _work.is_shared = _work.child, None, (), False
        if child:
            try:
                child.communicate(timeout=2)  # it ends when its input does
            except subprocess.TimeoutExpired:
                child.kill()
                child.wait()


def start() -> None:
    """Called as a kernel begins to compile. If the child fails, this process does its share."""
    is_python = "python" in os.path.basename(sys.executable or "")
    if _work.child or not _work.jobs or usable_cores() == 1 or not is_python:
        return
    jobs, _work.jobs, top = _work.jobs, (), __name__.partition(".")[0]
    with contextlib.suppress(OSError, pickle.PicklingError, AttributeError, TypeError):
        places = sys.path, top, list(sys.modules[top].__path__), __name__
        orders = pickle.dumps(places) + pickle.dumps(jobs)
        _work.child = subprocess.Popen(
            [sys.executable, "-c", _CHILD],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        _work.child.stdin.write(orders)
        _work.child.stdin.flush()


def _serve() -> None:
    def end_with_the_parent() -> None:
        os.read(0, 1)
        with saving:
            os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent's Ctrl-C ends it between two writes
    signal.alarm(_LONGEST_SECONDS)
    _work.is_shared, _work.step = True, -1
    jobs = pickle.load(sys.stdin.buffer)
    threading.Thread(target=end_with_the_parent, daemon=True).start()
    warm_up_together(*jobs)
