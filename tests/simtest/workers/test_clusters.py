import contextlib
import json
import os
import shutil
import signal
import subprocess
import sys
import threading

import pytest

import simtest
from simtest.workers.processes import kill_tree
from tests.helpers import ROOT, SIMTEST, assert_same_results, posix_only, wait_for, write

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextlib.contextmanager
def dask_cluster(folder, *worker_options, **worker_environment):
    """A real scheduler and worker, in a folder of their own. Gives the scheduler's address and process."""
    folder.mkdir()
    file, dask = folder / "scheduler.json", [sys.executable, "-m", "dask"]
    quiet = {"cwd": folder, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    processes = [subprocess.Popen([*dask, "scheduler", "--port", "0", "--scheduler-file", file, *LOOPBACK], **quiet)]
    try:
        address = json.loads(wait_for(lambda: file.exists() and file.read_text()))["address"]
        processes.append(
            subprocess.Popen(
                [*dask, "worker", address, "--nthreads", "1", *LOOPBACK, *worker_options],
                env=os.environ | worker_environment,
                **quiet,
            )
        )
        yield address, processes[0]
    finally:
        for process in processes:
            kill_tree(process.pid)
            process.wait()


def test_an_existing_scheduler_runs_a_campaign_and_survives_a_hang(study, undisturbed, here):
    scenario = study(victim=5, fault="hang", once=True, unless=str(here / "struck"), timeout=2)
    with dask_cluster(here / "elsewhere") as (address, _):
        assert_same_results(simtest.run(scenario, out="out", scheduler=address), undisturbed())
    assert (here / "struck").exists()


def test_a_worker_with_another_version_is_refused(study, here):
    shutil.copytree(ROOT / "simtest", here / "other/simtest")
    (here / "other/simtest/added.py").write_text("# a later commit\n")
    with (
        dask_cluster(here / "elsewhere", PYTHONPATH=str(here / "other")) as (address, _),
        pytest.raises(simtest.InputError, match="install the same simtest"),
    ):
        simtest.run(study(), out="out", scheduler=address)


def pretending(here, statement):
    """The environment of a worker whose Python runs `statement` as it starts."""
    (here / "site").mkdir()
    write("site/sitecustomize.py", statement)
    return {"PYTHONPATH": os.pathsep.join([str(here / "site"), str(ROOT)])}


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        (
            "import platform; platform.python_version = lambda: '3.99.1'",
            f"has Python 3.99.1, but this is Python {sys.version.split()[0]}",
        ),
        ("import sys; sys.modules['simtest'] = None", r"a worker cannot run simtest.*No module named"),
    ],
    ids=["another Python", "no simtest"],
)
def test_a_worker_that_cannot_run_our_code_is_refused(statement, message, study, here):
    with (
        dask_cluster(here / "elsewhere", **pretending(here, statement)) as (address, _),
        pytest.raises(simtest.InputError, match=message),
    ):
        simtest.run(study(), out="out", scheduler=address)


def test_no_bytecode_is_sent_to_a_worker():
    import pickle
    import pickletools

    from simtest.workers.performing import Call

    sent = pickle.dumps(Call(b"", {}, "topic", "key", 1.0))
    names = [name for _, name, _ in pickletools.genops(sent) if isinstance(name, str)]
    assert names == ["simtest.workers.performing", "perform", "topic", "key"]


def test_a_worker_with_another_library_is_recorded_and_noted(study, here):
    other = pretending(
        here,
        "import importlib.metadata as m; real = m.version; m.version = lambda n: '9.9' if n == 'scipy' else real(n)",
    )
    with dask_cluster(here / "elsewhere", **other) as (address, _):
        results = simtest.run(study(), out="out", scheduler=address)
    assert results.manifest["worker_versions"] == [results.manifest["versions"] | {"scipy": "9.9"}]
    assert "some had scipy 9.9 (not " in results.notes.filter(about="the workers")["text"][0]
    assert simtest.run(study(), out="out", workers=0).notes.equals(results.notes)


@posix_only
def test_a_lost_scheduler_exits_3_and_the_run_resumes(study, undisturbed, here):
    scenario = study(sleep=0.1, extra={"replicates": 60})
    with dask_cluster(here / "elsewhere") as (address, scheduler):
        run = subprocess.Popen(
            [*SIMTEST, "run", scenario, "--out", "out", "--scheduler", address], stderr=subprocess.PIPE, text=True
        )
        wait_for(lambda: list(here.glob("out/parts/0*")))
        scheduler.kill()
        said = run.communicate(timeout=90)[1]
    assert run.returncode == 3
    assert "scheduler has gone" in said
    assert "the same command resumes" in said
    assert "Traceback" not in said
    assert_same_results(simtest.run(scenario, out="out", workers=0), undisturbed(replicates=60))


@posix_only
def test_a_frozen_scheduler_is_given_up(study, here, monkeypatch):
    def freeze():
        wait_for(lambda: list(here.glob("out/parts/0*")))
        monkeypatch.setattr("simtest.workers.census.SILENCE_SECONDS", 1)
        scheduler.send_signal(signal.SIGSTOP)

    with dask_cluster(here / "elsewhere") as (address, scheduler):
        threading.Thread(target=freeze, daemon=True).start()
        with pytest.raises(OSError, match="scheduler has gone: it gave no answer"):
            simtest.run(study(sleep=0.1, extra={"replicates": 200}), out="out", scheduler=address)


def test_a_worker_that_is_paused_for_memory_is_restarted(study, undisturbed, here):
    """It is paused at a limit that it cannot pass, so only a restart of ours lets the run finish."""
    scenario = study(sleep=0.4, leak=60, log=str(here / "log"))
    pausing = {"DASK_DISTRIBUTED__WORKER__MEMORY__TERMINATE": "False"}
    with dask_cluster(here / "elsewhere", "--memory-limit", "700MB", **pausing) as (address, _):
        assert_same_results(simtest.run(scenario, out="out", scheduler=address), undisturbed())
    assert len(set((here / "log").read_text().split())) > 1
