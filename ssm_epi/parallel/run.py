"""`Run`: independent pieces, mapped over any kind of workers."""

from __future__ import annotations

import contextlib
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import BrokenExecutor, CancelledError, Future
from typing import Any

import numpy as np

from ..errors import FLAGS, OptionError, phrase, spell
from .checkpoint import Folder
from .cluster import Cluster, connect, is_client
from .pieces import Failure, Job, Result, quiet_and_single, run_piece, run_sent_piece
from .signals import signals_deferred
from .workers import local_processes, split_workers

_MOST_SENT = 2048  # at once, to an executor whose size is unknown
_LOSSES_BEFORE_ALONE = 2

_Finished = Generator[tuple[str, Result | Failure], None, None]


class Run:
    """Where the pieces of one call run and are kept. Use it in a `with` block.

    A piece has a name. Its random numbers follow from that and the seed, so no result depends on
    the workers, on the order, or on what an earlier run had finished.

    Args:
        workers: As the user gave it.
        rng: The call's generator, from which one key is drawn.
        folder: Where finished pieces are kept, if anywhere.
        identity: Whatever the results depend on, by the words that a message should use for it.
    """

    def __init__(
        self,
        workers: Any,
        rng: np.random.Generator,
        folder: Any = None,
        identity: Mapping[str, Any] | None = None,
    ) -> None:
        self._count, self._given = split_workers(workers)
        self._local = self._given is None and self._count > 1
        self._cleanup, self._prefix = contextlib.ExitStack(), ""
        self.key = int(rng.integers(2**63))
        self.notes: list[str] = []  # for the user, about the workers and the folder
        seed = getattr(rng.bit_generator.seed_seq, "entropy", None)
        self._folder = None if folder is None else Folder(folder, identity or {}, self.key, seed)

    def __enter__(self) -> Run:
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    @contextlib.contextmanager
    def about(self, group: str) -> Iterator[None]:
        """Keep the pieces of a block apart from those of the same names in other groups."""
        self._prefix = group and f"{group}: "
        try:
            yield
        finally:
            self._prefix = ""

    def map(
        self, job: Job, items: Mapping[str, Any], tick: Callable[[], None] = lambda: None
    ) -> list[Result | Failure]:
        """Return `job(item, rng)` for each named item, in order. The job must not change itself."""
        results: dict[str, Result | Failure] = {}
        items = {self._prefix + name: item for name, item in items.items()}
        for name in items:
            if self._folder and (kept := self._folder.read(name, self.notes)) is not None:
                results[name] = kept
                tick()
        left = {name: item for name, item in items.items() if name not in results}
        runner = self._elsewhere if left and (self._local or self._given) else self._here
        with quiet_and_single(), contextlib.closing(runner(job, left)) as finished:
            for name, result in finished:
                results[name] = result
                if self._folder:
                    self._folder.write(name, result)
                tick()
        return [results[name] for name in items]

    def _here(self, job: Job, items: Mapping[str, Any]) -> _Finished:
        for name, item in items.items():
            yield name, run_piece(job, item, self.key, name)

    def _elsewhere(self, job: Job, items: Mapping[str, Any]) -> _Finished:
        """Yield pieces as they finish. One that is lost with its worker is sent again.

        A death takes bystanders with it, so only a piece that also dies alone is a failure.
        """
        packed, (executor, room) = _pack(job), self._executor()
        watch = executor.watch if isinstance(executor, Cluster) else lambda: None
        waiting, suspects = deque(items), deque[str]()
        losses: Counter[str] = Counter()
        running: dict[Future[Any], str] = {}
        with signals_deferred() as wait_for_any:
            try:
                while waiting or suspects or running:
                    while (waiting and len(running) < room) or (suspects and not running):
                        queue = waiting or suspects
                        piece = (packed, items[queue[0]], self.key, queue[0])
                        try:
                            future = executor.submit(run_sent_piece, *piece)
                        except Exception as error:
                            executor, room = self._replacement(error)
                            future = executor.submit(run_sent_piece, *piece)
                        running[future] = queue.popleft()
                    for future in wait_for_any(running, watch):
                        name = running.pop(future)
                        try:
                            result = future.result()
                        except (Exception, CancelledError) as error:
                            losses[name] += 1
                            if losses[name] <= _LOSSES_BEFORE_ALONE:
                                alone = losses[name] == _LOSSES_BEFORE_ALONE
                                (suspects if alone else waiting).append(name)
                                continue
                            cause = f"{type(error).__name__}: {error}".splitlines()[0]
                            result = Failure(f"Its worker was lost {losses[name]} times ({cause})")
                        yield name, result
            finally:
                if running and self._local:
                    executor.shutdown(wait=True, kill_workers=True)
                else:
                    for future in running:
                        future.cancel()

    def _executor(self) -> tuple[Any, int]:
        """Return the executor, and how many pieces to have with it at a time."""
        if self._local:
            pool, count = local_processes(self._count)
            return pool, 2 * count
        if isinstance(self._given, str):
            self._given = self._cleanup.enter_context(contextlib.closing(connect(self._given)))
        return Cluster(self._given) if is_client(self._given) else self._given, _MOST_SENT

    def _replacement(self, error: Exception) -> tuple[Any, int]:
        if isinstance(error, OptionError):
            raise error
        if not self._local and not isinstance(error, BrokenExecutor):
            raise OptionError(
                f"The workers take no more work ({error}). Start them again; with "
                f"{spell('folder')}, a run goes on from where it stopped."
            ) from error
        if not self._local:
            self.notes.append(
                "A worker died and broke the executor, so one local process finished the run. With "
                f"{spell('workers')} a number or a Dask {phrase('Client', 'address')}, dead "
                "workers are replaced."
            )
            self._local = True
        return self._executor()


def _pack(job: Job) -> bytes:
    import cloudpickle  # unlike pickle, it can send a function of a script or a notebook

    try:
        return bytes(cloudpickle.dumps((job, FLAGS.get())))
    except Exception as error:
        raise OptionError(
            f"The work cannot be sent to other processes ({error}). Keep open files and "
            f"connections out of your functions, or use {spell(workers=1)}."
        ) from error


def commonest_reason(results: list[Result | Failure]) -> str:
    """Return the reason that most of the failed pieces give."""
    reasons = Counter(each.reason for each in results if isinstance(each, Failure))
    return reasons.most_common(1)[0][0]
