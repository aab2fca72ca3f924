"""A cluster file, with Dask's own `jobqueue` configuration behind it."""

import inspect
import ipaddress
import math
import os
import re
import shlex
import signal
import sys
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any
from unittest import mock

from estimators.spec.base import nearest
from simtest.messages.errors import InputError
from simtest.tables.paths import typed_path
from simtest.tables.toml import Table, read_toml
from simtest.workers.compute import LOOPBACK, Compute
from simtest.workers.environment import exports
from simtest.workers.queues.systems import SYSTEMS, System

if TYPE_CHECKING:
    from dask_jobqueue.core import Job
    from distributed import Security

OWN_KEYS = ("system", "jobs", "host", "tls", "scheduler_options", "shared_temp_directory")
TLS_KEYS = ("ca_file", "cert", "key")
OLD_NAMES = {"job_script_prologue": "env_extra", "worker_extra_args": "extra", "job_extra_directives": "job_extra"}


@dataclass(frozen=True)
class Cluster:
    name: str
    system: System
    jobs: int
    job_class: "type[Job]"
    job_options: Table
    scheduler_options: Table
    is_exposed: bool  # it can be reached from other nodes
    security: "Security | None"
    shared_folder: Path


def _jobqueue() -> ModuleType:
    try:
        import dask.config
        import distributed  # noqa: F401

        # Importing it would make Ctrl-C exit with status 0, for good, and would fail outside the main thread.
        with mock.patch.object(signal, "signal"):
            import dask_jobqueue
    except ImportError:
        raise InputError('a batch queue needs the cluster extra: pip install "simtest[cluster]"') from None
    # Its defaults are lost if it was first imported inside a `dask.config.set` of its own keys.
    dask.config.update(dask.config.config, dask.config.merge(*dask.config.defaults), priority="old")
    return dask_jobqueue


class _Settings:
    def __init__(self, given: str | Path) -> None:
        self.name, self.file = str(given), typed_path(given)
        self.own = {"system": self.name} if self.name in SYSTEMS else read_toml(self.file)
        self.system = self.own.get("system")
        if not isinstance(self.system, str) or self.system not in SYSTEMS:
            raise self.refusal("system", f"must be one of {', '.join(SYSTEMS)}")

    def refusal(self, key: str, cause: str) -> InputError:
        return InputError(f"{self.name}: {key}: {cause}")

    def get(self, key: str) -> Any:
        import dask.config

        section = self.own.get("config_name", self.system)
        return self.own.get(key, dask.config.get(f"jobqueue.{section}.{key.replace('_', '-')}", None))

    def lines(self, key: str) -> list[str]:
        """With those under the key's old name."""
        found: list[str] = []
        for name in (OLD_NAMES[key], key):
            given = self.get(name) or []
            if not isinstance(given, list):
                raise self.refusal(name, f"must be a list, such as [{given!r}]")
            found += map(str, given)
        return found

    def count(self, key: str, default: int | None = None) -> int:
        given = self.own.get(key, self.get(key) or default)
        if isinstance(given, bool) or not isinstance(given, int) or given < 1:
            raise self.refusal(key, "must be a whole number above zero")
        return given


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _security(settings: _Settings, is_exposed: bool) -> "Security | None":
    """Beyond loopback, connections are encrypted and authenticated unless the file says otherwise."""
    from distributed import Security

    tls = settings.own.get("tls")
    if isinstance(tls, dict):
        if set(tls) != set(TLS_KEYS):
            raise settings.refusal("tls", f"needs exactly the keys {', '.join(TLS_KEYS)}")
        paths = {key: (settings.file.parent / typed_path(str(tls[key]))).resolve() for key in TLS_KEYS}
        if missing := [key for key, path in paths.items() if not path.is_file()]:
            raise settings.refusal(f"tls.{missing[0]}", f"no such file: {paths[missing[0]]}")
        roles = {
            f"tls_{role}_{key}": str(paths[key]) for role in ("client", "scheduler", "worker") for key in TLS_KEYS[1:]
        }
        return Security(require_encryption=True, tls_ca_file=str(paths["ca_file"]), **roles)
    if not isinstance(tls, bool | None):
        raise settings.refusal("tls", f"must be true, false, or a table of {', '.join(TLS_KEYS)}")
    if tls is None and Security().require_encryption and Security().get_tls_config_for_role("worker")["ca_file"]:
        return Security()
    is_wanted = is_exposed or Security().require_encryption if tls is None else tls
    return Security.temporary() if is_wanted else None


def _scheduler_options(settings: _Settings) -> Table:
    from distributed import Scheduler

    given, known = settings.get("scheduler_options") or {}, list(inspect.signature(Scheduler).parameters)
    if not isinstance(given, dict):
        raise settings.refusal("scheduler_options", "must be a table, such as { port = 8786 }")
    given = {key.replace("-", "_"): value for key, value in given.items()}
    if unknown := sorted(given.keys() - known):
        raise settings.refusal(f"scheduler_options.{unknown[0]}", f"unknown key; {nearest(unknown[0], known)}")
    options = {"dashboard_address": f"{LOOPBACK}:0", "dashboard": False} | given
    if "host" in settings.own:
        return options | {"host": settings.own["host"]}
    if options.keys() & {"host", "interface"}:
        return options
    return options | ({"interface": settings.get("interface")} if settings.get("interface") else {"host": LOOPBACK})


def _sge_resources(settings: _Settings, cores: int, memory: int) -> Table:
    """dask-jobqueue asks SGE for neither cores nor memory. `mem_free` is at every site, and counts for each slot."""
    asked = " ".join([*settings.lines("job_extra_directives"), settings.get("resource_spec") or ""])
    if cores > 1 and not re.search(r"-pe\s|num_proc|slots|excl|cpu|core", asked):
        raise settings.refusal(
            "cores",
            f'SGE gives a job one slot unless it is asked for more; add job_extra_directives = ["-pe smp {cores}"] '
            "with a name that `qconf -spl` lists",
        )
    if re.search("mem|rss|_free|data", asked):
        return {}
    each = f"mem_free={math.ceil(memory / (cores if '-pe' in asked else 1) / 2**20)}M"
    return {"resource_spec": ",".join(filter(None, [settings.get("resource_spec"), each]))}


def _paths(settings: _Settings) -> Table:
    """dask-jobqueue puts them into the script as they are."""
    python, scratch, logs = (settings.get(key) for key in ("python", "local_directory", "log_directory"))
    if not python:
        # Without -P, a file such as estimators.py in the working folder would hide the package of that name.
        python = shlex.quote(sys.executable) + ("" if {"", str(Path.cwd())} & set(sys.path) else " -P")
    elif typed_path(python).is_file():  # and not a command, such as one that enters a container
        python = shlex.quote(str(typed_path(python)))
    paths = {"python": python}
    if scratch and " " in scratch and scratch[0] not in "'\"":
        paths["local_directory"] = f'"{typed_path(scratch)}"'  # a $TMPDIR in it is still the node's
    if logs:
        paths["log_directory"] = str(typed_path(logs))
        if " " in paths["log_directory"] and settings.system != "slurm":
            raise settings.refusal("log_directory", "cannot hold a space here; give it from the working folder")
    return paths


def _job_options(settings: _Settings, is_exposed: bool) -> Table:
    from dask.utils import parse_bytes

    for key in ("cores", "memory"):
        if not settings.get(key):
            raise settings.refusal(key, f"is missing, here and from Dask's jobqueue.{settings.system} configuration")
    cores = settings.count("cores")
    if settings.count("processes", cores) > cores:
        raise settings.refusal("processes", f"must be at most the {cores} cores")
    try:
        memory = parse_bytes(settings.get("memory"))
    except (ValueError, AttributeError):
        memory = 0
    if memory < 1e6:
        raise settings.refusal("memory", 'must be a size with its unit, such as "8 GB"')
    worker = ["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
    worker += [] if is_exposed or settings.get("interface") else ["--host", LOOPBACK]
    options = {key: value for key, value in settings.own.items() if key not in (*OWN_KEYS, *OLD_NAMES.values())}
    options |= {
        "processes": settings.count("processes", cores),
        "worker_extra_args": [*worker, *settings.lines("worker_extra_args")],
        "job_script_prologue": [*exports(), *settings.lines("job_script_prologue")],
        "job_extra_directives": settings.lines("job_extra_directives"),
    }
    return options | _paths(settings) | (_sge_resources(settings, cores, memory) if settings.system == "sge" else {})


def read_cluster(compute: Compute) -> Cluster:
    settings = _Settings(compute.cluster or "")
    system, jobqueue = SYSTEMS[str(settings.system)], _jobqueue()
    job_class = getattr(jobqueue, system.cluster_class).job_cls
    known = {*OWN_KEYS, *inspect.signature(job_class).parameters, *inspect.signature(jobqueue.core.Job).parameters}
    known -= {"scheduler", "name", "security", "base_class_kwargs"}
    if unknown := sorted(settings.own.keys() - known):
        raise settings.refusal(unknown[0], f"unknown key; {nearest(unknown[0], sorted(known))}")
    scheduler = _scheduler_options(settings)
    is_exposed = not _is_loopback(scheduler["host"]) if "host" in scheduler else scheduler["interface"] != "lo"
    options = _job_options(settings, is_exposed)
    jobs = math.ceil(compute.workers / options["processes"]) if compute.workers else settings.count("jobs", 1)
    shared = typed_path(os.path.expandvars(settings.get("shared_temp_directory") or "")).absolute()
    security = _security(settings, is_exposed)
    if security and not shared.is_dir():
        raise settings.refusal("shared_temp_directory", f"no such folder: {shared}")
    return Cluster(settings.name, system, jobs, job_class, options, scheduler, is_exposed, security, shared)
