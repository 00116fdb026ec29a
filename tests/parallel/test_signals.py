import inspect
import os
import signal
import sys
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np
import pytest

import ssm_epi as se
from ssm_epi.parallel.run import Run
from ssm_epi.parallel.signals import handling, signals_deferred

from helpers import series

MODEL = se.sir(N=1e4, beta=0.5, gamma=0.2, I0=20, k=10)
DATA = series([9, 14])


def takes_locks(frame):
    """Whether a frame is within a call that locks a future or a pool's queue."""
    while frame is not None:
        locking = frame.f_code.co_name in ("submit", "wait", "done", "result", "cancel")
        if locking and frame.f_globals["__name__"].startswith("concurrent.futures"):
            return True
        frame = frame.f_back
    return False


def ctrl_c_at(line, work):
    """Send Ctrl-C at this line of those calls. Return the lines seen, and where it was heard."""
    seen, heard, before = 0, [], sys.gettrace()

    def trace(frame, event, _):
        nonlocal seen
        if event == "line":
            seen += 1
            if seen == line:
                signal.raise_signal(signal.SIGINT)
        standard = frame.f_globals.get("__name__", "").startswith(("concurrent", "threading"))
        return trace if standard and takes_locks(frame) else None

    def hear(*_):
        heard.append("among locks" if takes_locks(inspect.currentframe()) else "safely")

    with handling(hear, signal.SIGINT):
        sys.settrace(trace)
        try:
            work()
        finally:
            sys.settrace(before)
        assert signal.getsignal(signal.SIGINT) is hear
    return seen, heard


def pieces():
    with ThreadPoolExecutor(2) as threads, Run(threads, np.random.default_rng(1)) as run:
        run.map(lambda item, rng: {"item": item}, {"a": 1, "b": 2})


def shared_sweep():
    se.pfilter(MODEL, DATA, particles=50_000, threads=2, seed=1)


def replicated_filters():
    model = MODEL.with_params(beta=se.Free())
    se.fit(model, DATA, method="if2", iterations=1, starts=1, particles=64, workers=2, seed=1)


@pytest.mark.filterwarnings("ignore::ssm_epi.EpiWarning")
@pytest.mark.parametrize("work", [pieces, shared_sweep, replicated_filters])
def test_ctrl_c_is_never_heard_where_it_would_leave_a_lock_held(work):
    lines, _ = ctrl_c_at(0, work)
    tried = {line: ctrl_c_at(line, work) for line in range(1, lines, lines // 12)}
    # The threads' timing changes the number of lines a little.
    reached = [heard for line, (seen, heard) in tried.items() if seen >= line]
    assert len(reached) >= 5
    assert reached == [["safely"]] * len(reached)


@pytest.fixture
def raising():
    with handling(signal.default_int_handler, signal.SIGINT):
        yield


@pytest.mark.parametrize(
    ("then", "steps"),
    [
        (lambda wait_for_any: None, ["deferred", "went on"]),
        (lambda wait_for_any: wait_for_any([Future()]), ["deferred"]),
        (lambda wait_for_any: signal.raise_signal(signal.SIGINT), ["deferred"]),
    ],
    ids=["the end of the block", "a wait", "a second Ctrl-C"],
)
def test_a_deferred_ctrl_c_is_raised_by(then, steps, raising):
    taken = []

    def block():
        with signals_deferred() as wait_for_any:
            signal.raise_signal(signal.SIGINT)
            taken.append("deferred")
            then(wait_for_any)
            taken.append("went on")

    with pytest.raises(KeyboardInterrupt):
        block()
    assert taken == steps
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_cancelled_future_ends_a_wait():
    cancelled, pending = Future(), Future()
    cancelled.cancel()
    with signals_deferred() as wait_for_any:
        assert wait_for_any([pending, cancelled]) == [cancelled]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="forks a process")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # of forking beside threads
def test_a_worker_forked_meanwhile_hears_ctrl_c_at_once(raising):
    with signals_deferred():
        if (child := os.fork()) == 0:
            try:
                signal.raise_signal(signal.SIGINT)
                os._exit(0)
            finally:
                os._exit(130)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 130
