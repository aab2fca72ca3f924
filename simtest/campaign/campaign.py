"""What is asked of a campaign."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from simtest.campaign.shards import WHOLE, Shard
from simtest.scenario.load import Case, Scenario
from simtest.scenario.schema import Keep
from simtest.scenario.source import Source


@dataclass(frozen=True)
class Campaign:
    scenario: Scenario
    source: Source
    estimators: list[str]
    command: list[str]  # the one that repeats it
    keep: Keep = field(default_factory=Keep)
    shard: Shard | None = None

    def replicates(self, count: int) -> Iterator[tuple[Case, Sequence[int]]]:
        """Each case with those that fall to this campaign, out of `count` that are simulated."""
        for place, case in enumerate(self.scenario.cases):
            yield case, (self.shard or WHOLE).share(self.source.replicates(case.name, count), place)
