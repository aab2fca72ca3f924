"""A share of a run, for queues that allow no scheduler."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from simtest.messages.errors import InputError

MOST_SHARDS = 100_000


class Shard(NamedTuple):
    number: int
    of: int

    def __str__(self) -> str:
        return f"{self.number}/{self.of}"

    def share(self, replicates: Sequence[int], case: int) -> Sequence[int]:
        """A block of them. The blocks move on with each case, so that a grid of few replicates is spread too."""
        block = (self.number - 1 + case) % self.of
        return replicates[block * len(replicates) // self.of : (block + 1) * len(replicates) // self.of]


WHOLE = Shard(1, 1)


def read_shard(given: str | tuple[int, int] | None) -> Shard | None:
    if given is None:
        return None
    text = "/".join(map(str, given)) if isinstance(given, tuple) else str(given)
    parts = re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", text)
    if not parts or not 1 <= int(parts[1]) <= int(parts[2]) <= MOST_SHARDS:
        raise InputError(f"shard must be K/N, with K from 1 to N and N at most {MOST_SHARDS:,}, not '{text}'")
    return Shard(int(parts[1]), int(parts[2]))
