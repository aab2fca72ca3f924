"""Campaigns on a mock queue, which runs the real job scripts."""

import os
import shlex
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import simtest
from simtest.workers.compute import Compute
from simtest.workers.queues.cluster_file import read_cluster
from tests.helpers import ROOT, SIMTEST, assert_same_results, command, posix_only, wait_for, write
from tests.simtest.workers import mock_queue

pytestmark = posix_only
JOB = {"cores": "1", "memory": '"4 GB"'}


def cluster_file(system="slurm", **keys):
    return write(
        "cluster.toml", "\n".join(f"{key} = {value}" for key, value in ({"system": f'"{system}"'} | JOB | keys).items())
    )


@pytest.fixture
def queue(here, monkeypatch):
    """Puts a queue's commands on the PATH, and gives its folder."""
    folder = here / "queue"
    folder.mkdir()
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.setattr("simtest.workers.queues.queued.ASK_SECONDS", (0.3, 0.3))

    def install(system="slurm"):
        for name in mock_queue.COMMANDS:
            line = shlex.join([sys.executable, mock_queue.__file__, str(folder), system, name])
            write(folder / name, f'#!/bin/sh\nexec {line} "$@"\n').chmod(0o755)
        return folder

    yield install
    mock_queue.cancel(folder, None, mock_queue.states(folder))


def in_background(scenario, cluster, **options):
    return ThreadPoolExecutor(1).submit(simtest.run, scenario, out="out", cluster=cluster, **options)


@pytest.mark.parametrize("system", ["slurm", "pbs", "sge"])
def test_a_job_is_waited_for_and_then_finishes_a_campaign(system, queue, study, undisturbed, here, monkeypatch, capfd):
    folder, said = queue(system), []
    (folder / "held").touch()
    monkeypatch.setattr("simtest.workers.pool.FIRST_WORD_SECONDS", 1)
    monkeypatch.setattr("simtest.workers.queues.queued.START_SECONDS", 60)
    run = in_background(study(), cluster_file(system, queue='"short"', tls=str(system == "slurm").lower()))
    words = {"slurm": "PENDING (Priority)", "pbs": "in state Q", "sge": "in state qw"}[system]
    wait_for(lambda: said.append(capfd.readouterr().err) or f"Job 1 is {words}." in "".join(said))
    mock_queue.start(folder, system, 1)
    assert_same_results(run.result(), undisturbed())
    (script,) = (path.read_text() for path in folder.glob("*.sh"))
    assert "short" in script
    assert f"{'tls' if system == 'slurm' else 'tcp'}://127.0.0.1:" in script
    wait_for(lambda: not mock_queue.states(folder), 10)


@pytest.mark.parametrize("is_down", [False, True])
@pytest.mark.slow
def test_a_lost_job_of_several_cores_is_replaced(is_down, queue, study, undisturbed, here, monkeypatch):
    folder = queue()
    if is_down:
        (folder / "down").touch()
        monkeypatch.setattr("simtest.workers.queues.queued.UNHEARD_SECONDS", 1)
    run = in_background(study(sleep=0.1, extra={"replicates": 60}), cluster_file(cores=2))
    wait_for(lambda: list(here.glob("out/parts/0*")))
    mock_queue.cancel(folder, "slurm", [1])
    assert_same_results(run.result(), undisturbed(replicates=60))
    assert len(list(folder.glob("*.sh"))) == 2


@pytest.mark.parametrize(("ending", "status"), [("SIGINT", 130), ("SIGTERM", -15)])
def test_an_interrupted_run_leaves_no_job_and_claims_no_success(ending, status, queue, study):
    folder = queue()
    (folder / "held").touch()
    arguments = ["run", study(), "--cluster", cluster_file(jobs=2)]
    run = subprocess.Popen([*SIMTEST, *arguments], stderr=subprocess.PIPE, text=True, start_new_session=True)
    wait_for(lambda: len(mock_queue.states(folder)) == 2)
    os.killpg(run.pid, getattr(signal, ending))
    assert ("Interrupted." in run.communicate()[1]) == (ending == "SIGINT")
    assert (run.returncode, mock_queue.states(folder)) == (status, {})


def test_the_callers_handler_of_ctrl_c_is_kept(here):
    script = (
        "import signal; from simtest.workers.queues.cluster_file import Compute, read_cluster; "
        f"signal.signal(signal.SIGINT, print); read_cluster(Compute(cluster={str(cluster_file())!r})); "
        "assert signal.getsignal(signal.SIGINT) is print"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


@pytest.mark.parametrize(("system", "keys"), [("slurm", {"log_directory": '"my logs"'}), ("slurm", {}), ("pbs", {})])
def test_jobs_that_die_before_they_connect_stop_the_run_with_their_log(system, keys, queue, study):
    folder = queue(system)
    cluster = cluster_file(system, job_script_prologue='["echo no such module >&2", "exit 1"]', **keys)
    with pytest.raises(
        OSError, match=r"job 3 ended before any worker connected. Its log, .*3.*, ends:\nno such module"
    ):
        simtest.run(study(), out="out", cluster=cluster)
    assert len(list(folder.glob("*.sh"))) == 3


def test_a_job_that_runs_and_never_connects_is_cancelled(queue, study, monkeypatch):
    folder = queue()
    monkeypatch.setattr("simtest.workers.queues.queued.START_SECONDS", 0.5)
    with pytest.raises(OSError, match=r"was cancelled after 0\.5 s"):
        simtest.run(study(), out="out", cluster=cluster_file(job_script_prologue='["sleep 1000"]'))
    wait_for(lambda: not mock_queue.states(folder), 10)


def test_a_job_that_the_queue_refuses_is_reported(queue, study):
    write(queue() / "sbatch", "#!/bin/sh\necho invalid partition >&2\nexit 1\n")
    with pytest.raises(simtest.InputError, match=r"could not be submitted(.|\n)*invalid partition"):
        simtest.run(study(), out="out", cluster=cluster_file())


@pytest.mark.slow
def test_a_job_works_in_the_users_surroundings(queue, study, undisturbed, here, monkeypatch):
    """Spaces in paths, old names of keys, Dask's settings, and estimators that start processes of their own."""
    folder, scenario = queue(), study(child=True)
    write(
        "tell.sh",
        "printf 'quantity,estimate,message\\nmsy,1,%s\\n' \"${JAX_PLATFORMS-none} $OMP_NUM_THREADS $MKL_NUM_THREADS ${PYTHONHASHSEED-none} $GREETING\" > estimates.csv",
    )
    told = write("told.toml", f'extends = "{scenario}"\nestimators.tell.command = ["sh", "tell.sh"]')
    expected = undisturbed()
    (here / "my runs").mkdir()
    monkeypatch.chdir(here / "my runs")
    write("estimators.py", "raise ImportError('a file of my own')")
    for name in ("JAX_PLATFORMS", "MKL_NUM_THREADS", "PYTHONHASHSEED"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    monkeypatch.setenv("DASK_DISTRIBUTED__SCHEDULER__IDLE_TIMEOUT", "1s")
    keys = {"tls": "true", "local_directory": '"my scratch"', "scheduler_options": "{ port = 0 }"}
    cluster = cluster_file(env_extra='["export GREETING=hello"]', extra='["--resources", "mine=1"]', **keys)
    script = f"import simtest; simtest.run({str(here / told)!r}, out='out', cluster={str(cluster)!r})"
    subprocess.run([sys.executable, "-P", "-c", script], check=True)
    results = simtest.Results("out")
    assert results.estimates.filter(estimator="mean").equals(expected.estimates)
    assert set(results.fits.filter(estimator="tell")["message"]) == {"none 3 1 none hello"}
    assert "--resources mine=1" in (folder / "1.sh").read_text()
    assert not list((here / "my runs").glob(".simtest-tls*"))


def test_a_limit_too_small_for_one_fit_stops_the_run(queue, study):
    queue()
    failed = command(
        "run",
        study(leak=900, sleep=30),
        "--out",
        "out",
        "--replicates",
        1,
        "--cluster",
        cluster_file(memory='"600 MB"'),
    )
    assert failed.returncode == 3
    assert "ran out of memory at its limit of 0.6 GB; give each worker more memory" in failed.stderr
    assert not list(simtest.Results("out").folder.glob("**/fits.parquet"))


def test_an_sge_job_asks_for_its_cores_and_memory(here):
    cluster = read_cluster(Compute(cluster=cluster_file("sge", cores=4, memory='"8 GiB"', job_extra='["-pe smp 4"]')))
    script = cluster.job_class("tcp://127.0.0.1:1", name="job1", **cluster.job_options).job_script()
    assert {"#$ -pe smp 4", "#$ -l mem_free=2048M"} <= set(script.splitlines())


def test_a_cluster_beyond_loopback_is_encrypted_unless_told_otherwise(here):
    cluster = read_cluster(Compute(workers=10, cluster=cluster_file(cores=4, interface='"ib0"')))
    assert (cluster.security.require_encryption, cluster.jobs, cluster.is_exposed) == (True, 3, True)
    assert read_cluster(Compute(cluster=cluster_file(interface='"ib0"', tls="false"))).security is None


def test_dasks_own_configuration_is_used():
    import dask.config

    with dask.config.set({"jobqueue.pbs.cores": 8, "jobqueue.pbs.memory": "8 GB"}):
        assert read_cluster(Compute(cluster="pbs")).job_options["processes"] == 8


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('system = "lsf"', "must be one of"),
        ('system = "slurm"\nwaltime = 1', "did you mean 'walltime'"),
        ('system = "sge"', "cores: is missing"),
        ('system = "sge"\ncores = 4\nmemory = "8 GB"', r'add job_extra_directives = \["-pe smp 4"\]'),
        ('system = "pbs"\ncores = 1\nmemory = 8', "memory: must be a size with its unit"),
        ('system = "pbs"\ncores = 1\nmemory = "8 GB"\nenv_extra = "module load R"', "env_extra: must be a list"),
        ('system = "pbs"\nscheduler_options.prot = 1', "scheduler_options.prot: unknown key; did you mean 'port'"),
    ],
)
def test_a_bad_cluster_file_is_refused(text, message, here):
    with pytest.raises(simtest.InputError, match=message):
        read_cluster(Compute(cluster=write("cluster.toml", text)))


def test_a_walltime_shorter_than_a_fit_is_not_blamed_on_the_estimator(queue, study, here):
    queue()
    limit = f"(until [ -s '{here}/log' ]; do sleep 0.1; done; rm '{here}/log'; echo DUE TO TIME LIMIT; kill -9 0) &"
    with pytest.raises(OSError, match=r"(?s)its job ended; raise the walltime.*DUE TO TIME LIMIT"):
        simtest.run(
            study(sleep=60, log=str(here / "log")),
            replicates=1,
            out="out",
            cluster=cluster_file(job_script_prologue=f'["{limit}"]'),
        )
    assert not list(here.glob("out/**/fits.parquet"))


def test_jobs_that_cannot_be_cancelled_are_named(queue, study, capfd):
    write(queue() / "scancel", "#!/bin/sh\necho no controller >&2\nexit 1\n")
    simtest.run(study(), out="out", cluster=cluster_file(), progress=False)
    assert "jobs may be left in the queue (no controller). Run: scancel 1" in capfd.readouterr().err
