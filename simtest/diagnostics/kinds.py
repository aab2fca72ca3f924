"""The diagnostics, by the names that users give them."""

import inspect
from collections.abc import Callable, Mapping

from estimators.spec.base import nearest
from simtest.diagnostics import ensemble, equilibrium, jitter, profile, project, retrospective, reweight
from simtest.diagnostics.subject import Subject
from simtest.diagnostics.work import Prepared
from simtest.messages.errors import InputError

KINDS: dict[str, Callable[..., Prepared]] = {
    "profile": profile.prepare,
    "retro": retrospective.prepare,
    "jitter": jitter.prepare,
    "reweight": reweight.prepare,
    "ensemble": ensemble.prepare,
    "project": project.prepare,
    "equilibrium": equilibrium.prepare,
}


def prepare(kind: str, subject: Subject, options: Mapping[str, object]) -> Prepared:
    if kind not in KINDS:
        raise InputError(f"there is no diagnostic '{kind}'; {nearest(kind, KINDS)}")
    known = list(inspect.signature(KINDS[kind]).parameters)[1:]
    if unknown := [name for name in options if name not in known]:
        raise InputError(f"{kind} has no option '{unknown[0]}'; its options are {', '.join(known)}")
    return KINDS[kind](subject, **options)
