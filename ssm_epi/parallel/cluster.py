"""A Dask cluster as an executor. Dask is imported only once a user has asked for it."""

import sys
import time
import uuid
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from tqdm import tqdm

from ..errors import OptionError, spell

_CONNECT_SECONDS = 10
_ASK_SECONDS = 1.0  # without a result, after which the scheduler is asked for its workers
_ANSWER_SECONDS = 2.0


def is_client(workers: Any) -> bool:
    """Tell whether something is a Dask `Client`."""
    distributed = sys.modules.get("distributed")
    return distributed is not None and isinstance(workers, distributed.Client)


def connect(address: str) -> Any:
    """Return a Dask client of the scheduler at an address."""
    try:
        from distributed import Client
    except ImportError:
        raise OptionError(
            f"{spell(workers=address)} needs Dask. Run: pip install distributed"
        ) from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise OptionError(
            f"No Dask scheduler answers at {address!r} ({error}). Check the address, and that "
            "this machine can reach it."
        ) from None


class Cluster:
    """A client's executor, which runs each submission once and does not wait in silence."""

    def __init__(self, client: Any) -> None:
        self._client, self._executor = client, client.get_executor(pure=False)
        address = getattr(client.scheduler, "address", None)
        self._scheduler = "Dask scheduler" + (f" at {address}" if address else "")
        self._asked, self._awaited = time.monotonic(), ""

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """Run `function(*arguments)` on a worker. If that dies, the future has an error."""
        self._require_scheduler()
        return self._executor.submit(_once, f"ssm-epi-{uuid.uuid4().hex}", function, *arguments)

    def watch(self) -> None:
        """Call this while waiting. It raises if the scheduler is gone, and says what is lacking."""
        self._require_scheduler()
        if time.monotonic() - self._asked < _ASK_SECONDS:
            return
        try:
            staffed = self._client.nthreads(callback_timeout=_ANSWER_SECONDS)
            awaited = "" if staffed else f"workers: the {self._scheduler} has none"
        except Exception:  # Dask has many kinds for a connection that is slow or closing
            self._require_scheduler()
            awaited = f"the {self._scheduler}, which does not answer"
        if awaited and awaited != self._awaited:
            tqdm.write(f"Waiting for {awaited}. Ctrl-C stops the run.", file=sys.stderr)
        self._asked, self._awaited = time.monotonic(), awaited

    def _require_scheduler(self) -> None:
        # A client that is reconnecting takes submissions, and never settles their futures.
        if self._client.status != "running":
            raise OptionError(
                f"The connection to the {self._scheduler} is lost, so the workers take no more "
                f"work. Start it again. With {spell('folder')}, the finished pieces are kept, and "
                "the same call goes on from there."
            )


def _once(name: str, function: Callable[..., Any], *arguments: Any) -> Any:
    """Refuse Dask's own further tries after a death, which would multiply those of `Run`."""
    from distributed import Event

    begun = Event(name)  # held by the scheduler, so it outlives the worker
    try:
        if begun.is_set():
            raise ChildProcessError("the worker ended while it ran this piece")
        begun.set()
        return function(*arguments)
    finally:
        begun.clear()
