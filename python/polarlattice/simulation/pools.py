"""Where batches run: on this machine's threads, or on a Dask cluster."""

import contextlib
import pkgutil
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .. import __version__
from .experiments import Experiment
from .results import Counts

CLUSTER_TIMEOUT_SECONDS = 15


class Batch(NamedTuple):
    """All that decides a batch's result, wherever and whenever it runs."""

    seed: int
    level_db: float
    number: int
    frames: int


@dataclass(frozen=True)
class Pool:
    submit: Callable[[Batch], "Future[Counts]"]
    width: Callable[[], int]  # how many batches in flight keep every worker busy


def run_batch(experiment: Experiment, batch: Batch) -> Counts:
    level_key = round(batch.level_db * 1e6) % (1 << 32)
    entropy = np.random.SeedSequence(batch.seed, spawn_key=(level_key, batch.number))
    return experiment.run(
        batch.level_db, batch.frames, np.random.Generator(np.random.PCG64(entropy))
    )


@contextlib.contextmanager
def thread_pool(experiment: Experiment, workers: int) -> Iterator[Pool]:
    """The kernels release the GIL, so threads fill the cores, and a kill leaves no orphan."""
    executor = ThreadPoolExecutor(workers, "sweep")
    try:
        yield Pool(lambda batch: executor.submit(run_batch, experiment, batch), lambda: workers + 1)
    finally:
        executor.shutdown(wait=False, cancel_futures=True)


def _identity(experiment: Experiment) -> Experiment:
    return experiment


def _refuse_unfit_workers(client: Any, scheduler: str) -> None:
    """Ask through the standard library, since a worker without the package can load none of it."""
    name = f"{__name__.rsplit('.', 2)[0]}:__version__"
    for worker, answer in client.run(pkgutil.resolve_name, name, on_error="return").items():
        if answer != __version__:
            fault = (
                f"has gr-polarlattice {answer}, and this is {__version__}"
                if isinstance(answer, str)
                else f"cannot import gr-polarlattice ({answer})"
            )
            raise OSError(
                f"the worker {worker} of {scheduler} {fault}; "
                "install this release in the Python that runs `dask worker`"
            )


@contextlib.contextmanager
def cluster_pool(experiment: Experiment, scheduler: str) -> Iterator[Pool]:
    """Batches go to a running Dask scheduler, whose workers have this package installed."""
    try:
        import distributed
    except ImportError:
        raise OSError("a scheduler needs Dask; install it with: pip install distributed") from None
    try:
        client = distributed.Client(
            scheduler, timeout=CLUSTER_TIMEOUT_SECONDS, set_as_default=False
        )
    except (OSError, ValueError) as error:
        raise OSError(
            f"no Dask scheduler answers at {scheduler!r} ({error}); "
            "give the address that `dask scheduler` printed, as tcp://HOST:PORT"
        ) from None
    with contextlib.closing(client):
        try:
            client.wait_for_workers(1, timeout=CLUSTER_TIMEOUT_SECONDS)
        except (TimeoutError, distributed.TimeoutError):
            raise OSError(
                f"the scheduler at {scheduler} has no worker; start one: dask worker {scheduler}"
            ) from None
        _refuse_unfit_workers(client, scheduler)
        # As a task's result it travels once a worker, and unlike scattered data it outlives them.
        shared = client.submit(_identity, experiment, pure=False)
        try:
            yield Pool(
                lambda batch: client.submit(run_batch, shared, batch, pure=False),
                lambda: 2 * sum(client.nthreads().values()) + 1,
            )
        except (
            distributed.CancelledError,
            distributed.KilledWorker,
            ImportError,
            RuntimeError,
        ) as error:
            if type(error) is RuntimeError and "deserializ" not in str(error):
                raise
            if client.status == "running":  # an unfit worker may have joined since
                with contextlib.suppress(distributed.comm.CommClosedError):
                    _refuse_unfit_workers(client, scheduler)
            cause = str(error).partition("\n")[0]
            raise OSError(
                f"the cluster at {scheduler} gave up a batch ({cause}); check that it is running "
                "and that its scheduler and workers can import this release of gr-polarlattice"
            ) from None
