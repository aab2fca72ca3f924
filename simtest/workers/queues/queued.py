"""Keeps a number of jobs in a queue, by asking the queue itself about any that has no worker."""

import itertools
import re
import shlex
import subprocess
import time
from collections import Counter
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from simtest.messages.errors import InputError, WorkersError
from simtest.messages.progress import Progress
from simtest.workers.census import WorkerState
from simtest.workers.jobs import Lost
from simtest.workers.keeper import DIED, SchedulersWorkers
from simtest.workers.processes import last_lines
from simtest.workers.queues.cluster_file import Cluster
from simtest.workers.queues.systems import Standing, call, log_of

if TYPE_CHECKING:
    from distributed import Client

ASK_SECONDS = (2.0, 30.0)  # between questions to the queue: at first, and after a long wait
START_SECONDS = 600.0  # that a job may run with no worker connected
UNHEARD_SECONDS = 30.0  # before a job that has lost its workers is given up, if the queue does not answer
FAILURES = 2  # beyond one for each job, before no more are submitted
OUTLIVING_SECONDS = 5.0  # by which a job must outlive a worker, for the worker's death to be its own
CLOCK_SKEW = 300.0  # between this machine and the one that stamps a log


@dataclass
class _Job:
    id: str
    script: str
    submitted: float  # by the calendar
    since: float  # it was last seen waiting, or with a worker
    words: str = "just submitted"
    absences: int = 0
    has_connected: bool = False
    has_finished_work: bool = False


class QueuedWorkers(SchedulersWorkers):
    is_exclusive = True

    def __init__(
        self, client: "Client", cluster: Cluster, arguments: list[str], folder: Path, notify: Callable[[str], None]
    ) -> None:
        """`arguments` go to each worker. Scripts are written in `folder`."""
        super().__init__(client)
        self._cluster, self._arguments, self._folder, self._notify = cluster, arguments, folder, notify
        self._jobs: dict[str, _Job] = {}  # by the name that their workers bear
        self._names = (f"job{number}" for number in itertools.count(1))
        self._now = self._asked = self._changed = 0.0
        self._failures, self._last_failure = 0, ""
        self._endings: dict[str, str] = {}  # of the logs of jobs that have ended
        self._submitter = ThreadPoolExecutor(1)  # so that Ctrl-C cannot come between a submission and its record

    def _script(self, name: str) -> str:
        assert self.client.scheduler is not None
        options = dict(self._cluster.job_options)
        options["worker_extra_args"] = [*options["worker_extra_args"], *map(shlex.quote, self._arguments)]
        try:
            script = self._cluster.job_class(self.client.scheduler.address, name=name, **options).job_script()
        except (ValueError, TypeError, OSError) as error:
            raise InputError(f"{self._cluster.name}: no job script can be made of it: {error}") from None
        return re.sub(r"^(#SBATCH -[eo]) ([^'\"\n]* [^'\"\n]*-%J\.\w+)$", r'\1 "\2"', script, flags=re.MULTILINE)

    def _submit(self) -> str | None:
        """Gives the queue's refusal, if it refuses."""
        name, kind = next(self._names), self._cluster.job_class
        script, file = self._script(name), self._folder / f"{name}.sh"
        file.write_text(script, encoding="utf-8")
        answer = call([*shlex.split(kind.submit_command), str(file)])
        # A site's banner may hold numbers too.
        job = re.search(r"(?:job |^)(\d+)(?:[.;\s]|$)", answer.stdout, re.MULTILINE)
        job = re.search(r"(?:batch|Your) job (\d+)", answer.stdout) or job
        if answer.returncode or not job:
            return f"{kind.submit_command} said: {(answer.stderr + answer.stdout).strip()}"
        self._jobs[name], self._changed = _Job(job[1], script, time.time(), self._now), self._now
        return None

    def start(self) -> None:
        for _ in range(self._cluster.jobs):
            if refusal := self._submitter.submit(self._submit).result():
                raise InputError(f"{self._cluster.name}: the jobs could not be submitted: {refusal}")

    @property
    def _has_given_up(self) -> bool:
        return self._failures >= self._cluster.jobs + FAILURES

    def _fail(self, story: str) -> None:
        had_given_up = self._has_given_up
        self._failures, self._last_failure = self._failures + 1, story
        if self._has_given_up and not had_given_up and self._jobs:
            self._notify(f"Jobs keep failing, so the run goes on with those that are left. Last, {story}")

    def _log(self, job: _Job) -> Path | None:
        return log_of(job.id, self._cluster.system, job.script, job.submitted - CLOCK_SKEW)

    def _end(self, name: str, how: str) -> None:
        job = self._jobs.pop(name)
        self._cancel([job])
        self._notify(f"Job {job.id} {how}.")
        log = self._log(job)
        told = f"Its log, {log}, ends:\n{last_lines(log)}" if log else "No log of it was found; see log_directory."
        self._endings[name] = f"The last was job {job.id}. {told}"
        if job.has_finished_work:
            self._failures = 0
        else:
            before = "it finished a batch. Is the walltime enough?" if job.has_connected else "any worker connected."
            self._fail(f"job {job.id} {how} before {before} {told}")

    def _judge(self, name: str, standing: Standing | None) -> None:
        """Of a job with no worker. `standing` is None if the queue has no word of it."""
        job = self._jobs[name]
        job.absences = 0 if standing else job.absences + 1
        job.words = standing.words if standing else job.words
        if standing and standing.phase == "waiting":
            job.since = self._now
        elif standing and standing.phase == "ended":
            self._end(name, f"ended ({standing.words})")
        elif job.absences > 1:  # a new job can take a moment to be listed
            self._end(name, "ended")
        elif self._now > job.since + START_SECONDS:
            self._end(name, f"was cancelled after {START_SECONDS:g} s without a worker")

    def _guess(self, name: str, error: str) -> None:
        """Without the queue's word, only a log shows that a job has begun."""
        job = self._jobs[name]
        job.words = f"of unknown state ({' '.join(error.split())[:200]})"
        if not (job.has_connected or self._log(job)):
            job.since = self._now
        elif self._now > job.since + (UNHEARD_SECONDS if job.has_connected else START_SECONDS):
            self._end(name, "was given up")

    def tend(self, workers: Mapping[str, WorkerState], now: float) -> None:
        self._now, connected = now, {worker.name.partition("-")[0] for worker in workers.values()}
        for name in connected & self._jobs.keys():
            self._jobs[name].since, self._jobs[name].has_connected = now, True
        silent = [name for name in self._jobs if name not in connected]
        latest = max([self._changed, *(self._jobs[name].since for name in silent if self._jobs[name].has_connected)])
        if now < self._asked + min(max((now - latest) / 5, ASK_SECONDS[0]), ASK_SECONDS[1]):
            return
        self._asked = now
        standings = self._cluster.system.ask([self._jobs[name].id for name in silent]) if silent else {}
        for name in silent:
            if isinstance(standings, str):
                self._guess(name, standings)
            else:
                self._judge(name, standings.get(self._jobs[name].id))
        while len(self._jobs) < self._cluster.jobs and not self._has_given_up:
            if refusal := self._submitter.submit(self._submit).result():
                self._fail(f"a job could not be submitted: {refusal}")
                break
        if self._has_given_up and not self._jobs:
            raise WorkersError(f"{self._cluster.name}: its jobs keep failing. Last, {self._last_failure}")

    def credit(self, worker: WorkerState) -> None:
        job = self._jobs.get(worker.name.partition("-")[0])
        if job and not job.has_finished_work:
            job.has_finished_work, self._failures = True, 0

    def loss(self, worker: str, since: float) -> Lost | None:
        name = worker.partition("-")[0]
        if name in self._endings:
            return Lost("limit", "its job ended", f"raise the walltime if a fit takes longer. {self._endings[name]}")
        job = self._jobs.get(name)
        return DIED if job is None or job.since > since + OUTLIVING_SECONDS else None

    def awaited(self) -> str:
        jobs = list(self._jobs.values())
        if len(jobs) == 1:
            return f"Job {jobs[0].id} is {jobs[0].words}."
        counts = Counter(job.words for job in jobs)
        return f"Of {len(jobs)} jobs: {', '.join(f'{count} {words}' for words, count in counts.items())}."

    def _cancel(self, jobs: list[_Job]) -> subprocess.CompletedProcess[str]:
        return call([*shlex.split(self._cluster.job_class.cancel_command), *(job.id for job in jobs)])

    def close(self) -> None:
        self._submitter.shutdown()
        jobs, self._jobs = list(self._jobs.values()), {}
        answer = self._cancel(jobs) if jobs else None
        if answer and answer.returncode:  # as it also is for a job that has just ended
            left = [job.id for job in jobs]
            standings = self._cluster.system.ask(left)
            if not isinstance(standings, str):
                left = [job for job in left if job in standings and standings[job].phase != "ended"]
            if left:
                command = shlex.join([answer.args[0], *left])
                Progress().notify(f"Warning: jobs may be left in the queue ({answer.stderr.strip()}). Run: {command}")
