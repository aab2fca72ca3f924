"""Each queue's own commands: submitting a job, asking after it, and finding its log."""

import contextlib
import getpass
import glob
import os
import re
import subprocess
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

COMMAND_SECONDS = 120


class Standing(NamedTuple):
    """`words` are the queue's own."""

    phase: Literal["waiting", "running", "ended"]
    words: str


Standings = dict[str, Standing]  # by job; one that is absent has ended


def call(command: Sequence[str]) -> subprocess.CompletedProcess[str]:
    """Out of the reach of Ctrl-C, and without the settings that would hide jobs from `squeue` or `scancel`."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("SQUEUE_", "SCANCEL_"))}
    try:
        return subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            env=environment,
            timeout=COMMAND_SECONDS,
            start_new_session=True,
            check=False,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return subprocess.CompletedProcess(command, 1, "", str(error))


def _standing(state: str, words: str, running: str, ended: str) -> Standing:
    if re.fullmatch(ended, state):
        return Standing("ended", words)
    return Standing("running" if re.fullmatch(running, state) else "waiting", words)


def _ask_slurm(jobs: Sequence[str]) -> Standings | str:
    answer = call(["squeue", "-h", "-j", ",".join(jobs), "-o", "%i %T %r"])
    if answer.returncode and "Invalid job id" not in answer.stderr:
        return answer.stderr
    ended = "COMPLET.*|CANCELLED|FAILED|TIMEOUT|.*_FAIL|OUT_OF_MEMORY|DEADLINE|PREEMPTED"
    rows = (line.split(maxsplit=2) for line in answer.stdout.splitlines() if len(line.split()) > 2)
    return {
        job: _standing(state, state if reason == "None" else f"{state} ({reason})", "RUNNING", ended)
        for job, state, reason in rows
    }


def _from_qstat(table: str, running: str, ended: str) -> Standings:
    """PBS and SGE both begin a row with the job, and give its state in the fifth column."""
    rows = (line.split() for line in table.splitlines() if re.match(r"\s*\d", line))
    return {
        re.split(r"\D", row[0])[0]: _standing(row[4], f"in state {row[4]}", running, ended) for row in rows if row[4:]
    }


def _ask_pbs(jobs: Sequence[str]) -> Standings | str:
    answer = call(["qstat", *jobs])
    if answer.returncode and not re.search("Unknown Job|has finished", answer.stderr, re.IGNORECASE):
        return answer.stderr
    return _from_qstat(answer.stdout, "R", "[CEF]")


def _ask_sge(jobs: Sequence[str]) -> Standings | str:
    answer = call(["qstat", "-u", getpass.getuser()])
    return answer.stderr if answer.returncode else _from_qstat(answer.stdout, "R?[rt]", ".*[Ed].*")


class System(NamedTuple):
    """`ask` gives the error if the queue does not answer. In `logs`, `{}` is the job."""

    cluster_class: str
    ask: Callable[[Sequence[str]], Standings | str]
    logs: tuple[str, ...]


SYSTEMS = {
    "slurm": System("SLURMCluster", _ask_slurm, ("slurm-{}.out",)),
    "pbs": System("PBSCluster", _ask_pbs, ("*.[eo]{}", "{}.*ER", "{}.*OU")),
    "sge": System("SGECluster", _ask_sge, ("*.[eo]{}",)),
}


def log_of(job: str, system: System, script: str, since: float) -> Path | None:
    """Where the script's directives put it, or else in the working folder. That of errors comes first."""
    directives = re.findall(r"^#(?:SBATCH|PBS|\$) +(?:-([eo])|--(e|o)(?:rror|utput))[ =](.+)", script, re.MULTILINE)
    patterns, usual = [], [log.format(job) for log in system.logs]
    for *_, named in sorted(directives, key=lambda found: found[0] or found[1]):
        place = re.sub(r"%[jJA]|\$JOB_ID", f"{job}*", glob.escape(named.strip("'\" ")))
        place = re.sub(r"%\w|\$JOB_NAME", "*", place)
        patterns += [place, *(f"{place}/{log}" for log in usual)]
    for pattern in (*patterns, *usual):
        for path in map(Path, sorted(glob.glob(pattern))):  # noqa: PTH207
            with contextlib.suppress(OSError):
                if path.is_file() and path.stat().st_size and path.stat().st_mtime >= since:
                    return path
    return None
