"""The environment of a worker, and the user's own, which outside programs get back."""

import os
from collections.abc import Iterator, Mapping

# Each worker has one core; threads of their own would only fight over it.
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
FOR_WORKERS = {
    **ONE_THREAD,
    **dict.fromkeys(("POLARS_MAX_THREADS", "PJRT_NPROC"), "1"),
    "JAX_PLATFORMS": "cpu",
    # glibc would hand each call's scratch arrays back to the system, and fault them in again.
    **dict.fromkeys(("MALLOC_MMAP_THRESHOLD_", "MALLOC_TRIM_THRESHOLD_"), "30000000"),
}
FOR_JOBS = {
    **FOR_WORKERS,
    "DASK_DISTRIBUTED__WORKER__DAEMON": "False",  # or an estimator could start no process
    "DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION": "False",  # a job's arguments say whether to encrypt
    "PYTHONHASHSEED": "6640",  # Dask's own choice, which it would otherwise set unrecorded
}
SAVED = "SIMTEST_USERS_"  # before a name, it holds the value that was replaced, or nothing


def replacing(settings: Mapping[str, str]) -> dict[str, str]:
    """This process's environment with `settings`, and a record of what they replace."""
    return os.environ | {SAVED + name: os.environ.get(name, "") for name in settings} | dict(settings)


def exports() -> Iterator[str]:
    """The same, as lines of a job's script."""
    for name, value in FOR_JOBS.items():
        yield f'export {SAVED}{name}="${{{name}-}}" {name}={value}'


def restore(name: str) -> None:
    os.environ.pop(name, None)
    if value := os.environ.pop(SAVED + name, None):
        os.environ[name] = value


def for_a_program() -> dict[str, str]:
    """The user's own, with one thread unless they chose otherwise. What a job's prologue set is theirs too."""
    environment = dict(os.environ)
    for name, ours in FOR_JOBS.items():
        theirs = environment.pop(SAVED + name, None)
        if theirs is not None and environment.get(name) == ours:
            del environment[name]
            environment |= {name: theirs} if theirs else {}
    return ONE_THREAD | environment
