"""The expected compositions in `CompReport.sso`, which SS3 prints as it fits them: with their tails summed."""

from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from estimators.spec.base import Floats
from simtest.messages.errors import InputError
from simtest.programs.files import as_text, unpacked
from simtest.programs.ss3.data_file import Tails
from simtest.programs.ss3.report import LARGEST_FILE, as_number

KINDS = {"LEN": "length_comp", "AGE": "age_comp"}
OF_A_SAMPLE = ("Kind", "Fleet", "Yr", "Seas", "Subseas", "Repl.", "Sexes", "Part", "Ageerr")
Key = tuple[str, int, int, int, int]  # kind, fleet, year, season, and how many such came before


class Printed(NamedTuple):
    """One sample's rows."""

    sexes: list[float]
    bins: list[float]
    expected: list[float]

    def like(self, ours: Floats, bins: Floats, tails: Tails) -> Floats:
        """Our composition, as SS3 would print it."""
        by_sex, parts = ours.reshape(-1, len(bins)).copy(), []
        if len(by_sex) == 2:
            by_sex[0, : tails.sexes_combined_to] += by_sex[1, : tails.sexes_combined_to]
            by_sex[1, : tails.sexes_combined_to] = 0
        for sex, shares in zip(sorted(set(self.sexes)), by_sex, strict=False):
            starts = np.searchsorted(bins, np.array(self.bins)[np.array(self.sexes) == sex] - 1e-4)
            parts.append(np.add.reduceat(shares, [0, *starts[1:]]))
        raised = np.concatenate(parts) + tails.added
        return raised / raised.sum()


def read_predictions(path: Path) -> dict[Key, Printed]:
    _, found, text = as_text(unpacked(path, LARGEST_FILE)).partition("\nComposition_Database")
    lines = text.splitlines()[1:]
    header = lines[0].split() if lines else []
    if not (found and {*OF_A_SAMPLE, "Sex", "Bin", "Exp"} <= set(header) and "End_comp_data" in "".join(lines[-3:])):
        raise InputError(f"{path}: is cut short, or is not SS3's; without it the compositions are imported unchecked")
    of_a_sample, of_a_bin = ([header.index(name) for name in names] for names in (OF_A_SAMPLE, ("Sex", "Bin", "Exp")))
    samples, counts, last = dict[Key, Printed](), Counter[tuple[str, int, int, int]](), None
    for row in map(str.split, lines[1:]):
        labels = [row[place] for place in of_a_sample] if len(row) >= len(header) - 1 else None
        if labels and labels[0] in KINDS:
            if labels != last:
                key = (KINDS[labels[0]], int(labels[1]) - 1, int(labels[2]), int(labels[3]) - 1)
                printed = samples[*key, counts[key]] = Printed([], [], [])
                counts[key] += 1
            for column, place in zip(printed, of_a_bin, strict=True):
                column.append(as_number(row[place]))
            last = labels
    return samples
