"""Jobs on a Dask cluster, whose workers see the logs and the pack file at the same paths."""

import itertools
import logging
import pickle
import sys
from collections.abc import Callable, Iterator
from typing import Any

import bmsd
from bmsd.errors import BmsdError, import_extra
from bmsd.fleet.jobs import Job, Outcome

log = logging.getLogger(__name__)

CONNECT_TIMEOUT_S = 10
JOBS_A_THREAD = 4
"""Jobs queued for each worker thread: enough to keep workers busy, and few enough for the scheduler's memory."""
FEWEST_JOBS = 64
"""At least this many are queued, so that a cluster which scales with its queue adds workers."""


def run_on_cluster(jobs: Iterator[Job], address: str) -> Iterator[tuple[Job, Outcome | str]]:
    """Each job as it ends, with its outcome or with why it has none. Dask gives a lost worker's jobs to another."""
    distributed = import_extra("distributed", "dask", "--scheduler")
    for name in ("distributed", "distributed.client", "tornado", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL)  # each logs a traceback beside the errors reported here
    try:
        client = distributed.Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise BmsdError(f"no Dask scheduler at {address}: {error}; give it as tcp://HOST:8786") from None
    with client:
        _check_pythons(client, address)
        threads = sum(client.nthreads().values())
        if not threads:
            log.info("The cluster has no worker yet. Waiting for one: dask worker %s", address)
        work = _portable_work()
        pending: dict[Any, Job] = {}
        ended = distributed.as_completed(loop=client.loop)

        def submit(count: int) -> None:
            for job in itertools.islice(jobs, count):
                future = client.submit(work, pickle.dumps(job), pure=False)
                pending[future] = job
                ended.add(future)

        submit(max(JOBS_A_THREAD * threads, FEWEST_JOBS))
        for future in ended:
            if future.cancelled() or client.status != "running":
                raise BmsdError(f"lost the Dask scheduler at {address}; run again, and what is done will be skipped")
            yield pending.pop(future), _result(future)
            submit(1)


def _check_pythons(client: Any, address: str) -> None:
    """A task travels as bytecode, at which another Python crashes. The scheduler tells, so no worker is waited for."""
    wanted = f"{sys.version_info.major}.{sys.version_info.minor}"

    def check(who: str, versions: dict[str, Any]) -> None:
        if (found := ".".join(versions["packages"]["python"].split(".")[:2])) != wanted:
            raise BmsdError(f"the Dask {who} runs Python {found}, and this is {wanted}; use one version for all")

    check(f"scheduler at {address}", client.sync(client.scheduler.versions))
    workers = client.run_on_scheduler(
        lambda dask_scheduler: {name: worker.versions for name, worker in dask_scheduler.workers.items()}
    )
    for name, versions in workers.items():
        check(f"worker at {name}", versions)


def _portable_work() -> Callable[[bytes], bytes | str]:
    """What a worker runs: it gives the pickled outcome of a pickled job, or else says why it is unfit.

    A scheduler or worker that cannot unpickle its task leaves the client waiting for ever. So the task refers to
    nothing of bmsd: a nested function travels as code, where one at the top of a module travels by name.
    """
    wanted = bmsd.__version__

    def bmsd_work(job: bytes) -> bytes | str:
        from importlib import import_module

        address = import_module("distributed").get_worker().address
        try:
            if (found := import_module("bmsd").__version__) != wanted:
                return f"{address} has bmsd {found}"
            work = import_module("bmsd.fleet.work").work
        except (ImportError, AttributeError) as error:  # a folder named bmsd can be imported, and holds nothing
            return f"{address} cannot import bmsd ({error})"
        return pickle.dumps(work(pickle.loads(job)))

    return bmsd_work


def _result(future: Any) -> Outcome | str:
    try:
        answer = future.result()
    except Exception as error:  # the job killed one worker after another
        return f"the cluster could not do it ({type(error).__name__}: {error})"
    if isinstance(answer, str):
        raise BmsdError(f"the Dask worker at {answer}; install bmsd {bmsd.__version__} on every worker, and run again")
    outcome: Outcome = pickle.loads(answer)
    return outcome
