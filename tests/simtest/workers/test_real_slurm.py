"""A campaign on a real Slurm of one node, which the test starts on loopback: `make test-slurm`."""

import ipaddress
import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest

import simtest
from tests.helpers import SIMTEST, assert_same_results, wait_for, write

pytestmark = pytest.mark.slurm
PROGRAMS = ("mungekey", "munged", "slurmctld", "slurmd", "sbatch", "squeue", "scancel")
SETTINGS = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=main Nodes=ALL Default=YES
"""


def said_by(*command):
    return subprocess.run(command, capture_output=True, text=True, check=False).stdout


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@pytest.fixture
def slurm(monkeypatch):
    if missing := [name for name in PROGRAMS if not shutil.which(name)]:
        pytest.skip(f"Slurm is absent ({missing[0]} is not on the PATH); Debian has it as slurm-wlm and munge")
    host = socket.gethostname().partition(".")[0]
    if os.geteuid() != 0 or not ipaddress.ip_address(socket.gethostbyname(host)).is_loopback:
        pytest.skip("Slurm's daemons need root, and a host name that resolves to loopback")
    with tempfile.TemporaryDirectory() as name:  # the path of a socket must be short
        folder, daemons = Path(name), []
        (folder / "spool").mkdir()
        settings = SETTINGS.format(host=host, folder=folder, ports=(free_port(), free_port()))
        monkeypatch.setenv("SLURM_CONF", str(write(folder / "slurm.conf", settings)))
        subprocess.run(["mungekey", "-c", "-k", folder / "munge.key"], check=True)
        files = [f"--{each}-file={folder}/munge.{each}" for each in ("key", "pid", "seed")]
        try:
            daemons.append(subprocess.Popen(["munged", "-F", "-f", f"--socket={folder}/munge.socket", *files]))
            wait_for((folder / "munge.socket").exists)
            daemons += [subprocess.Popen([daemon, "-D"]) for daemon in ("slurmctld", "slurmd")]
            wait_for(lambda: "idle" in said_by("sinfo", "-h", "-o", "%T"))
            yield
        finally:
            said_by("scancel", "--partition", "main")
            for daemon in reversed(daemons):
                daemon.terminate()
                daemon.wait()


def test_a_campaign_outlives_a_walltime_and_a_scancel(slurm, study, here):
    def state(job):
        return said_by("squeue", "-h", "-t", "all", "-j", str(job), "-o", "%T").strip()

    def batches():
        return len(list(here.glob("out/parts/0*")))

    # Slurm ends a job up to half a minute after its walltime, so the campaign needs well over 90 s of two cores.
    scenario = write("both.toml", f'extends = "{study(sleep=1)}"\nreplicates = 260\nestimators.bam.model = "bam"')
    cluster = write("slurm.toml", 'system = "slurm"\ncores = 2\nmemory = "4 GB"\nwalltime = "00:01:00"\ntls = true')
    run = subprocess.Popen([*SIMTEST, "run", scenario, "--cluster", cluster, "--out", "out"])
    try:
        wait_for(lambda: state(1) == "TIMEOUT", 240)
        wait_for(lambda: state(2) == "RUNNING")
        before = batches()
        wait_for(lambda: batches() > before)
        subprocess.run(["scancel", "2"], check=True)
        assert run.wait(900) == 0
    finally:
        run.kill()
    wait_for(lambda: not said_by("squeue", "-h"))
    assert (state(2), state(3) != "") == ("CANCELLED", True)
    study()  # the same, without its sleep
    assert_same_results(simtest.Results("out"), simtest.run(scenario, out="local"))
