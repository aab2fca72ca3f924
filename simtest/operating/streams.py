"""Random numbers keyed by seed, replicate and process, so that no draw depends on any other."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimators.spec.base import Floats

SHARED = 0  # the replicate number of draws that all replicates share


def stream(seed: int, replicate: int, process: str) -> np.random.Generator:
    key = hashlib.sha256(f"{seed}/{replicate}/{process}".encode()).digest()
    return np.random.default_rng(np.frombuffer(key, dtype="<u4"))


@dataclass(frozen=True)
class Streams:
    """The draws of some replicates. With `noise` off, nothing is drawn."""

    seed: int
    replicates: Sequence[int]
    noise: bool = True
    within: str = ""  # ends the name of every process, to give a year streams of its own

    def generators(self, process: str) -> list[np.random.Generator]:
        return [stream(self.seed, replicate, process + self.within) for replicate in self.replicates]

    def normals(self, process: str, count: int, shared: bool = False) -> Floats:
        """Standard normal draws, one row for each replicate."""
        if not self.noise:
            return np.zeros((len(self.replicates), count))
        if shared:
            return np.tile(stream(self.seed, SHARED, process).standard_normal(count), (len(self.replicates), 1))
        return np.array([generator.standard_normal(count) for generator in self.generators(process)])
