"""Stands in for the commands of Slurm, PBS and SGE: `mock_queue.py FOLDER SYSTEM COMMAND ARGUMENT...`.

A job runs at once, unless FOLDER holds a file `held`. With a file `down`, questions fail.
"""

import contextlib
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import psutil


def is_running(folder, job):
    with contextlib.suppress(psutil.Error, FileNotFoundError):
        return psutil.Process(int((folder / f"{job}.pid").read_text())).status() != psutil.STATUS_ZOMBIE
    return False


def states(folder):
    """Whether each job in the queue is running."""
    jobs = sorted(int(script.stem) for script in folder.glob("*.sh"))
    return {
        job: is_running(folder, job) for job in jobs if is_running(folder, job) or (folder / f"{job}.waits").exists()
    }


def start(folder, system, job):
    script = folder / f"{job}.sh"
    named = re.search(r'^#SBATCH -e (?:"(.*)"|(\S*))', script.read_text(), re.MULTILINE)
    usual = f"slurm-{job}.out" if system == "slurm" else f"dask-worker.o{job}"
    with Path((named[1] or named[2]).replace("%J", str(job)) if named else usual).open("w") as log:
        process = subprocess.Popen(
            ["bash", script], stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True
        )
    (folder / f"{job}.pid").write_text(str(process.pid))
    (folder / f"{job}.waits").unlink()


def submit(folder, system, arguments):
    job = len(list(folder.glob("*.sh"))) + 1
    (folder / f"{job}.waits").touch()
    (folder / f"{job}.sh").write_text(Path(arguments[-1]).read_text())
    if not (folder / "held").exists():
        start(folder, system, job)
    answers = {"slurm": "Submitted batch job {}", "pbs": "{}.head1", "sge": 'Your job {} ("w") has been submitted'}
    print(answers[system].format(job))


def cancel(folder, system, arguments):
    for job in arguments:
        (folder / f"{job}.waits").unlink(missing_ok=True)
        if is_running(folder, job):
            os.killpg(int((folder / f"{job}.pid").read_text()), signal.SIGKILL)


def ask(folder, system, arguments):
    if (folder / "down").exists():
        sys.exit("the controller does not answer")
    rows = {
        "slurm": ("{} PENDING Priority", "{} RUNNING None"),
        "pbs": ("{}.head1  w  me  0 Q short", "{}.head1  w  me  00:00:01 R short"),
        "sge": ("    {} 0.0 w me qw 01/01/2026 10:00:00 1", "    {} 0.5 w me r 01/01/2026 10:00:00 short@node 1"),
    }
    for job, running in states(folder).items():
        print(rows[system][running].format(job))


COMMANDS = {"sbatch": submit, "qsub": submit, "scancel": cancel, "qdel": cancel, "squeue": ask, "qstat": ask}

if __name__ == "__main__":
    COMMANDS[sys.argv[3]](Path(sys.argv[1]), sys.argv[2], sys.argv[4:])
