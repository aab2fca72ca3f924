import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import simtest
from simtest.programs import rdat

SAMPLE = """### written by a program
structure(list(info = structure(list(title = "A (small) \\"run\\"", n = 3L), .Names = c("title", "n")),
  m = structure(c(1, 2.5e-1, NA, -4, 5, 6), .Dim = 3:2, .Dimnames = list(c(1990, 1991, 1992), c("a", "b"))),
  v = c(x = 1, x = 2)), .Names = c("info", "m", "v"))"""


def test_lists_vectors_and_matrices():
    parsed = rdat.parse(SAMPLE)
    assert parsed["info"]["title"] == ['A (small) "run"']
    assert (parsed["m"].rows, parsed["m"].columns) == (["1990", "1991", "1992"], ["a", "b"])
    np.testing.assert_array_equal(parsed["m"].values, [[1, -4], [0.25, 5], [np.nan, 6]])
    assert list(parsed["v"].values()) == [1, 2]


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), max_size=30))
def test_numbers_come_back_exactly(numbers):
    assert rdat.parse(f"c({', '.join(map(repr, numbers))})").tolist() == numbers


@given(st.integers(0, len(SAMPLE) - 1))
def test_a_file_cut_anywhere_is_refused(length):
    with pytest.raises(simtest.InputError, match="line"):
        rdat.parse(SAMPLE[:length])


TOKENS = [
    "structure(",
    "list(",
    "c(",
    ")",
    ",",
    "=",
    ":",
    "1",
    "-2",
    "1e999",
    "NA",
    "NULL",
    '"a"',
    '"',
    "#",
    "\n",
    ".Dim",
    ".Names",
    ".Dimnames",
    "x",
    "TRUE",
]


@given(
    st.one_of(st.text(), st.lists(st.sampled_from(TOKENS), max_size=25).map("".join)),
    st.integers(0, len(SAMPLE)),
    st.integers(0, 12),
    st.booleans(),
)
def test_any_text_parses_or_is_refused(text, place, replaced, alone):
    try:
        rdat.parse(text if alone else SAMPLE[:place] + text + SAMPLE[place + replaced :], "fuzzed")
    except simtest.InputError as error:
        assert str(error).startswith("fuzzed, line ")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("list(" * 100_000, "nested more than"),
        ("c(1:999999999)", "range is too long"),
        ("list(" + "1:4000000," * 9 + "1)", "more than the limit"),
        ("structure(1, .Dim = c(1e9, 1e9))", "do not match"),
        ('list(a = system("touch ran"))', "found 'system'"),
        ("#C Stock Synthesis\n#V3.30\nLIKELIHOOD 1234", "not a complete .rdat"),
        ("list(a = 1)", "not the output of a BAM assessment"),
    ],
)
def test_other_files_are_refused_and_nothing_is_written_or_run(text, message, here):
    (here / "x.rdat").write_text(text)
    with pytest.raises(simtest.InputError, match=message):
        simtest.import_bam("x.rdat", out="out")
    assert [path.name for path in here.iterdir()] == ["x.rdat"]


def test_windows_spellings_of_what_is_not_finite_are_read():
    values = rdat.parse("c(1, 2, 3, 4, 1.#INF, -1.#INF00e+000, -1.#IND, 1.#QNAN0, -nan(ind), 5) # a comment")
    np.testing.assert_array_equal(values, [1, 2, 3, 4, np.inf, -np.inf, np.nan, np.nan, np.nan, 5])
