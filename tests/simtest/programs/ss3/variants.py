"""Changes to the reference runs, each of which tries one rule of the format on a real executable.

An edit is a file, a pattern that begins a line, and what takes its place.
"""

import gzip
import re
import shutil
import subprocess
from pathlib import Path

SIMPLE, MORPHS, LI, HAKE = "simple-discard", "two-morph-seas-areas", "li-c0", "hake-2018"
FIXED = " 0 0 0 -1 0 0 0 0 0 0 0"


def setting(file, comment, value):
    """The number before a comment."""
    return file, rf" *[-\d.]+(?= +#.*{comment})", str(value)


def parameter(label, value=None, varying=None):
    """`varying` is its last seven fields: a link to the environment, deviations and blocks."""
    fields = [r"\g<1>", r"\g<2>" if value is None else f"{value} ", r"\g<3>", f"{varying} " if varying else r"\g<4>"]
    return "control.ss", rf"( *\S+ +\S+ +)(\S+ +)((?:\S+ +){{4}})((?:\S+ +){{7}})(?=# +{label})", "".join(fields)


def after(file, pattern, lines):
    return file, f"({pattern}.*\n)", rf"\g<1>{lines}\n"


def block(label, value, before):
    """From 1985 on, the parameter has that value. `before` begins the line that its own line goes above."""
    return [
        ("control.ss", r" *0 0 0 0 0 (?=# autogen)", "1 1 1 1 1 "),
        parameter(label, varying="0 0 0 0 0 1 2"),
        ("control.ss", f"(?={before})", f"-99 99 {value} 0 0 0 -1\n"),
    ]


BLOCKS = ("control.ss", r" *1970 1970", "1985 2001")
SEASONAL_EFFECTS = r" *0 0 0 0 0 0 0 0 0 0 #_femwtlen1"
FULL, BRIEF = (setting("starter.ss", "detailed output", level) for level in (1, 2))
POPE = [
    setting("control.ss", "F_Method", 1),
    setting("control.ss", "max F", 0.9),
    ("control.ss", r" *\d+ +# N iterations for tuning.*", ""),
]
QUARTERS = [setting("data.ss", "_Nseas", 4), ("data.ss", r".*#_months/season", "3 3 3 3")]
CATCH_IN_SEASON_3 = ("data.ss", r"(19[89]\d) 1 1 (?=\S+ +0.05)", r"\1 3 1 ")
SPRING_SURVEY = ("data.ss", r"( *\d{4}) 7 2 ", r"\1 4 2 ")
SETTLES = r" *1 +1 +1 +0 *$"
DEVIATIONS = [
    setting("control.ss", "_read_recdevs", 3),
    after("control.ss", r".*#_read_recdevs", "1975 0.8\n1982 -0.6\n1990 0.5"),
]
VARYING_GROWTH = [BLOCKS, *block("L_at_Amax_Fem_GP_1", 62, SEASONAL_EFFECTS)]
VARYING_RETENTION = [BLOCKS, *block("Retain_L_infl_FISHERY", 48, r"0 +# +use 2D_AR1")]
VARIANTS = {
    "as it is": (SIMPLE, DEVIATIONS),
    "brief": (SIMPLE, [BRIEF]),
    "pope": (SIMPLE, POPE),
    "pope, brief": (SIMPLE, [*POPE, BRIEF]),
    "pope in quarters": (SIMPLE, [*POPE, *QUARTERS, CATCH_IN_SEASON_3]),
    "quarters": (SIMPLE, [*QUARTERS, CATCH_IN_SEASON_3, *DEVIATIONS]),
    "six subseasons": (SIMPLE, [setting("data.ss", "_Nsubseasons", 6), ("data.ss", r"( *\d{4}) 7 2 ", r"\1 3.5 2 ")]),
    "a spring survey in a brief report": (SIMPLE, [BRIEF, SPRING_SURVEY]),
    "spawning in June, settling in January": (
        SIMPLE,
        [setting("data.ss", "_spawn_month", 6), ("control.ss", SETTLES, "1 1 1 1"), *DEVIATIONS],
    ),
    "settling next year at age 0": (SIMPLE, [setting("data.ss", "_spawn_month", 11), *DEVIATIONS]),
    "spawning late in a quarter": (
        SIMPLE,
        [*QUARTERS, setting("data.ss", "_spawn_month", 6), ("control.ss", SETTLES, "1 8 1 0"), *DEVIATIONS],
    ),
    "two recruitments a year": (
        SIMPLE,
        [
            *QUARTERS,
            *DEVIATIONS,
            setting("control.ss", "recr_dist_method", 3),
            setting("control.ss", "number of recruitment settlement", 2),
            ("control.ss", SETTLES, "1 1 1 0\n1 8 1 0"),
            after("control.ss", r".*# Wtlen_2_Mal_GP_1", f"-9 9 0{FIXED}\n-9 9 -0.7{FIXED}"),
        ],
    ),
    "platoons": (
        SIMPLE,
        [("control.ss", r"1 #_N_platoons.*", "3\n0.7\n0.15 0.7 0.15")],
    ),
    "eggs": (
        SIMPLE,
        [
            setting("control.ss", "_fecundity_at_length", 2),
            parameter("Eggs/kg_inter", 1e-4),
            parameter("Eggs/kg_slope", 2.9),
        ],
    ),
    "fish of age 0 that spawn": (
        SIMPLE,
        [setting("control.ss", "_First_Mature_Age", 0), parameter("Mat_slope", -0.01), *DEVIATIONS],
    ),
    "hermaphrodites": (
        SIMPLE,
        [
            ("control.ss", r"0 #_hermaphroditism.*", "1\n-1\n0.5"),
            after("control.ss", r".*# Wtlen_2_Mal_GP_1", f"0 20 8{FIXED}\n0 9 2{FIXED}\n0 1 0.3{FIXED}"),
            parameter("FracFemale", 0.999),
        ],
    ),
    "M in blocks": (SIMPLE, [BLOCKS, *block("NatM_uniform_Fem_GP_1", 0.14, SEASONAL_EFFECTS)]),
    "growth in blocks": (SIMPLE, VARYING_GROWTH),
    "growth that is still changing, and a spring survey": (
        SIMPLE,
        [("control.ss", BLOCKS[1], "1998 2001"), *VARYING_GROWTH[1:], SPRING_SURVEY],
    ),
    "recruits surveyed before spawning": (
        SIMPLE,
        [
            *QUARTERS,
            *DEVIATIONS,
            setting("data.ss", "_spawn_month", 10),
            ("control.ss", SETTLES, "1 10 1 0"),
            ("data.ss", r"3 0 0 \d # SURVEY2", "3 33 0 0"),
        ],
    ),
    "growth in blocks, brief": (SIMPLE, [*VARYING_GROWTH, BRIEF]),
    "weight at length in blocks": (SIMPLE, [BLOCKS, *block("Wtlen_2_Fem_GP_1", 3.3, SEASONAL_EFFECTS)]),
    "weight at length by season": (
        SIMPLE,
        [
            *QUARTERS,
            (
                "control.ss",
                f"{SEASONAL_EFFECTS}.*",
                "1 0 0 0 0 0 0 0 0 0\n" + "-2 2 0.1 0 0 0 -1\n-2 2 -0.1 0 0 0 -1\n" * 2,
            ),
        ],
    ),
    "retention in blocks": (SIMPLE, VARYING_RETENTION),
    "retention in blocks, brief": (SIMPLE, [*VARYING_RETENTION, BRIEF]),
    "lognormal lengths": (SIMPLE, [setting("control.ss", "_CV_Growth_Pattern", 4)]),
    "ricker": (SIMPLE, [setting("control.ss", "_Spawner-Recruitment;", 2), *DEVIATIONS]),
    "no curve": (SIMPLE, [setting("control.ss", "_Spawner-Recruitment;", 4), *DEVIATIONS]),
    "shepherd": (
        SIMPLE,
        [
            setting("control.ss", "_Spawner-Recruitment;", 8),
            after("control.ss", r".*# +SR_BH_steep", f"0 3 1.4{FIXED}"),
        ],
    ),
    "catch in numbers": (
        SIMPLE,
        [("data.ss", r" *1 -1 1 1 0 FISHERY", "1 -1 1 2 0 FISHERY"), parameter(r"SR_LN\(R0\)", 10.5)],
    ),
    "discards as a share": (SIMPLE, [("data.ss", r"1 1 0 # FISHERY(?=\n#_yr month fleet obs)", "1 2 -2")]),
    "a fishery sampled in its month": (SIMPLE, [("data.ss", r"( *19[78]\d) 7 1 3 0 ", r"\1 1010 1 3 2 ")]),
    "a super-period": (
        SIMPLE,
        [
            ("data.ss", r"( *197[35]) 7 1 3 0 125", r"\1 -7 1 3 0 125"),
            ("data.ss", r"( *197[45] -?7) 1 (3 0 125)", r"\1 -1 \2"),
        ],
    ),
    "compressed tails": (SIMPLE, [("data.ss", r"0 1e-07 [01] 0 ", "0.02 0.001 3 2 ")]),
    "indices of the stock": (
        SIMPLE,
        [("data.ss", r"2 1 0 \d # SURVEY1", "2 30 0 0"), ("data.ss", r"3 0 0 \d # SURVEY2", "3 33 0 0")],
    ),
    "a quarter for a year": (SIMPLE, [("data.ss", r".*#_months/season", "3"), parameter(r"SR_LN\(R0\)", 11.5)]),
    "areas, in full": (MORPHS, [FULL]),
    "areas, with much movement and pope": (
        MORPHS,
        [FULL, *POPE, parameter("MoveParm_A", -1), parameter("MoveParm_B", -2)],
    ),
    "one sex": (LI, []),
    "empirical weights": (HAKE, []),
}


def copied(reference, run, folder):
    """A run's files, unpacked and writable."""
    folder.mkdir(parents=True)
    for path in (reference / "ss3" / run).iterdir():
        with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as file:
            (folder / path.name.removesuffix(".gz")).write_bytes(file.read())
    return folder


def edit(folder, file, pattern, replacement):
    text, count = re.subn(f"(?m)^{pattern}", replacement, (folder / file).read_text(encoding="utf-8"))
    assert count, f"{file} has no line like {pattern}"
    (folder / file).write_text(text, encoding="utf-8")


def run_variant(executable, reference, name, folder):
    """At the control file's values, with nothing estimated."""
    run, edits = VARIANTS[name]
    copied(reference, run, folder)
    for path in [*folder.glob("*.sso"), *folder.glob("*.par")]:
        path.unlink()
    for each in edits:
        edit(folder, *each)
    command = [str(Path(shutil.which(executable)).absolute()), "-nox", "-nohess", "-stopph", "0"]
    subprocess.run(command, cwd=folder, capture_output=True, check=False)
    if not (folder / "Report.sso").exists():  # from 3.30.24 on, biology that changes needs one more switch
        edit(folder, "starter.ss", r"3\.30 ", "0\n3.30 ")
        subprocess.run(command, cwd=folder, capture_output=True, check=False)
    assert (folder / "Report.sso").exists(), (folder / "warning.sso").read_text(encoding="utf-8")[-600:]
    return folder
