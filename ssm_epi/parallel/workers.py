"""What `workers=` can be, and the executor that each kind stands for."""

import os
import signal
import threading
import time
from concurrent.futures import Executor
from typing import Any

from ..errors import OptionError, option_name
from ..options import is_number, whole_number
from .cluster import is_client

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_IDLE_SECONDS = 60  # processes stay this long, so that the next call need not import again

this_thread = threading.local()  # `in_piece` is True while it runs a piece


def split_workers(workers: Any) -> tuple[int, Any]:
    """Return the threads of one particle filter, and the user's executor if there is one."""
    is_address = isinstance(workers, str) and ":" in workers
    if isinstance(workers, Executor) or is_client(workers) or is_address:
        threads, executor = 1, workers
    elif is_number(workers):
        threads, executor = whole_number("workers", workers), None
    else:
        raise OptionError(
            f"{option_name('workers')} must be a number, a concurrent.futures executor, a Dask "
            f"Client or a scheduler's address such as 'tcp://node:8786', not {workers!r}."
        )
    # A piece already has its core, and must not wait for others on the pool that it occupies.
    return (1, None) if getattr(this_thread, "in_piece", False) else (threads, executor)


def local_processes(count: int) -> tuple[Executor, int]:
    """Return a working pool of processes, no more than there are cores, and their number.

    They are loky's, which do not import the user's script again, so that needs no main guard.
    """
    import loky

    count = min(count, loky.cpu_count())
    pool = loky.get_reusable_executor(
        count, timeout=_IDLE_SECONDS, initializer=_follow, initargs=(os.getpid(),), env=_ONE_THREAD
    )
    return pool, count


def _follow(parent: int) -> None:
    """Leave Ctrl-C to the parent process, and end when it does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
