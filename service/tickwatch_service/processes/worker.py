"""`tickwatch worker`: takes jobs from Redis one at a time, and holds each on a lease."""

import asyncio
import contextlib
import logging

from tickwatch import TickwatchError
from tickwatch_service.errors import Unavailable
from tickwatch_service.processes.jobs import run_job
from tickwatch_service.processes.promotion import finish_job
from tickwatch_service.service import Service
from tickwatch_service.store.connection import REDIS_ERRORS, cause_of
from tickwatch_service.store.jobs import LEASE_SECONDS, Job
from tickwatch_service.tasks import background

log = logging.getLogger(__name__)

POLL_SECONDS = 0.25


async def take_jobs(service: Service) -> None:
    """If this is cancelled, a job in hand goes back to the queue."""
    while True:
        try:
            if not await run_next(service):
                await asyncio.sleep(POLL_SECONDS)
        except (*REDIS_ERRORS, Unavailable) as error:
            log.warning("waiting for Redis: %s", cause_of(error))
            await asyncio.sleep(2)


async def run_next(service: Service) -> bool:
    """Say whether there was a job."""
    if (job := await service.store.jobs.claim()) is None:
        return False
    try:
        async with background(_keep_lease(service, job)):
            await run_job(service, job)
    except (*REDIS_ERRORS, Unavailable):
        raise  # not the job's fault; its lease will run out
    except Exception as error:
        expected = isinstance(error, TickwatchError)
        log.error("job %s failed: %s", job.id, error, exc_info=not expected)
        reason = str(error) if expected else "a bug in Tickwatch; the worker's log has the details"
        await finish_job(service, job, "failed", reason)
    finally:
        with contextlib.suppress(*REDIS_ERRORS):
            await service.store.jobs.renew(job, 0)  # does nothing once the job is finished
    return True


async def _keep_lease(service: Service, job: Job) -> None:
    while True:
        await asyncio.sleep(LEASE_SECONDS / 5)
        with contextlib.suppress(*REDIS_ERRORS):
            await service.store.jobs.renew(job)
