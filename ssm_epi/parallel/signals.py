"""Ctrl-C and other signals, heard only where the exception that they raise does no harm."""

import contextlib
import os
import signal
import threading
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any

_POLL_SECONDS = 0.1


@contextlib.contextmanager
def handling(handler: Any, *numbers: int) -> Iterator[None]:
    """Handle signals in another way for a while."""
    numbers = numbers if threading.current_thread() is threading.main_thread() else ()
    before = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, each in before.items():
            signal.signal(number, each)


@contextlib.contextmanager
def signals_deferred() -> Iterator[Callable[..., list[Future[Any]]]]:
    """Defer Ctrl-C and SIGTERM in a block that uses futures, and give the way to wait for them.

    An exception that a signal raises within `concurrent.futures` can leave a lock held, and the
    pool then never shuts down. So a signal is heard between the polls of `wait_for_any`, which
    returns the futures that are done, or at the end of the block. A second one is heard at once.
    Before each poll it calls `watch`, which may raise.
    """
    numbers = (signal.SIGINT, signal.SIGTERM)
    handlers: dict[int, Any] = {x: own for x in numbers if callable(own := signal.getsignal(x))}
    process = os.getpid()
    deferred: list[int] = []

    def hear() -> None:
        while deferred:
            number = deferred.pop()
            handlers[number](number, None)

    def defer(number: int, _: object) -> None:
        deferred.append(number)
        if len(deferred) > 1 or os.getpid() != process:  # a forked worker inherits this handler
            hear()

    def wait_for_any(
        futures: Collection[Future[Any]], watch: Callable[[], None] = lambda: None
    ) -> list[Future[Any]]:
        hear()
        # `wait` alone would overlook a future that its pool cancelled on shutting down.
        while not (done := [each for each in futures if each.done()]):
            watch()
            wait(futures, _POLL_SECONDS, FIRST_COMPLETED)
            hear()
        return done

    try:
        with handling(defer, *handlers):
            yield wait_for_any
    finally:
        hear()
