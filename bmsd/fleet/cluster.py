"""Jobs on a Dask cluster, whose workers see the logs and the pack file at the same paths."""

import itertools
import logging
from collections.abc import Iterator
from typing import Any

from bmsd.errors import BmsdError, import_extra
from bmsd.fleet.jobs import Job, Outcome
from bmsd.fleet.work import work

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
        threads = sum(client.nthreads().values())
        if not threads:
            log.info("The cluster has no worker yet. Waiting for one: dask worker %s", address)
        pending: dict[Any, Job] = {}
        ended = distributed.as_completed(loop=client.loop)

        def submit(count: int) -> None:
            for job in itertools.islice(jobs, count):
                future = client.submit(_work, _Parcel(job), pure=False)
                pending[future] = job
                ended.add(future)

        submit(max(JOBS_A_THREAD * threads, FEWEST_JOBS))
        for future in ended:
            if future.cancelled() or client.status != "running":
                raise BmsdError(f"lost the Dask scheduler at {address}; run again, and what is done will be skipped")
            yield pending.pop(future), _result(future)
            submit(1)


class _Parcel:
    """Hides a job from Dask, which would search the dataclass for its own objects: slow for a saved state."""

    def __init__(self, job: Job) -> None:
        self.job = job


def _work(parcel: _Parcel) -> Outcome:
    return work(parcel.job)


def _result(future: Any) -> Outcome | str:
    try:
        outcome: Outcome = future.result()
    except Exception as error:  # the job killed one worker after another, or the workers lack bmsd
        return f"the cluster could not do it ({type(error).__name__}: {error})"
    return outcome
