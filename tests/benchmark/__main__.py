"""Time famsize beside its peers: ``python -m tests.benchmark [SECTION ...]``.

Each job has a process of its own and one thread. A peer takes part if it is installed.
The output is the tables of docs/speed.md.
"""

import argparse
import json
import math
import os
import shutil
import subprocess
import sys
import tempfile
from collections import namedtuple
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from tests.benchmark.contenders import R_MODELS

Run = namedtuple("Run", "seconds llf peak")
ROOT = Path(__file__).parents[2]
THREADS = ("OMP", "OPENBLAS", "MKL")
ENVIRONMENT = os.environ | {f"{x}_NUM_THREADS": "1" for x in THREADS}
ENVIRONMENT |= {"VECLIB_MAXIMUM_THREADS": "1", "TQDM_DISABLE": "1"}
#: The last commit of version 0.1.0 that later versions must stay compatible with.
EARLIER = "8821a71"
SMALL, LARGE, SURVEY = 100_000, 1_000_000, 8348

#: The model, our job, the number of rows, and the peers.
PEERS = [
    ("`ZINB`", "ZINB", SMALL, ["edi-kernels", "pscl", "statsmodels", "glmmTMB"]),
    ("`ZINB`", "ZINB", LARGE, ["edi-kernels", "pscl"]),
    ("`NB`", "NB", SMALL, ["edi-kernels", "statsmodels"]),
    ("`NB`", "NB", LARGE, ["edi-kernels", "statsmodels"]),
    ("`ZTNB`", "ZTNB", SMALL, ["edi-kernels", "statsmodels"]),
    ("`ZINB`, Jordan's census", "Jordan", 636_796, ["statsmodels"]),
    ("`ZINB`, random intercept", "multilevel ZINB", SURVEY, ["glmmTMB"]),
    ("`Poisson`, random intercept", "multilevel Poisson", SURVEY, ["glmm"]),
    ("`COMPoisson`, Botswana", "COMPoisson", 4361, ["glmmTMB"]),
    ("`ZICOMPoisson`, Botswana", "ZICOMPoisson", 492, ["glmmTMB"]),
]
#: The description, the job and its size.
LONG_JOBS = [
    ("`groups.fit` on 300 tables", "groups", 300),
    ("999 bootstrap refits of Jordan's table", "bootstrap", 999),
    ("`ks_test` of Jordan's table, 999 samples", "ks_test", 999),
    ("`ZINB` with a factor of 500 levels", "500 levels", SMALL),
    ("`ZINB` with zero-part covariates and nobody sterile", "nobody sterile", SMALL),
    ("`sensitivity` on Jordan's table", "sensitivity, Jordan", 1),
    ("`sensitivity` with one continuous covariate", "sensitivity", SMALL),
    ("Profile intervals of a mixture, Jordan's table", "mixture profile", 1),
]
#: The description, and the two runs that are compared.
COSTS = [
    ("Ten times the rows", ("ZINB", 10 * LARGE), ("ZINB", LARGE)),
    ("Ten times the tables in `groups.fit`", ("groups", 3000), ("groups", 300)),
    (
        "Ten times the rows and groups, with a random intercept",
        ("villages", LARGE),
        ("villages", SMALL),
    ),
    ("Arrays instead of a formula", ("arrays", SMALL), ("ZINB", SMALL)),
    ("`ZIGammaCount` instead of `ZINB`", ("ZIGammaCount", SMALL), ("ZINB", SMALL)),
    ("`summary()` instead of the fit", ("summary", LARGE), ("ZINB", LARGE)),
    (
        "Categorical rows instead of grouping them first",
        ("categories", LARGE),
        ("grouped first", LARGE),
    ),
]


def output(*command, folder=ROOT):
    done = subprocess.run(
        command, env=ENVIRONMENT, cwd=folder, capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(done.stderr)
    return done.stdout


def is_installed(peer):
    if peer not in ("pscl", "glmmTMB"):
        return find_spec(peer.replace("-", "_")) is not None
    listing = "cat(rownames(installed.packages()))"
    return shutil.which("Rscript") and peer in output("Rscript", "-e", listing).split()


@cache
def run(name, size, folder=ROOT):
    command = (sys.executable, "-m", "tests.benchmark.contenders", name, str(size))
    if name not in R_MODELS:
        return Run(*json.loads(output(*command, folder=folder)))
    with tempfile.TemporaryDirectory() as scratch:
        output(*command, path := Path(scratch, "women.csv"))
        printed = output("Rscript", Path(__file__).with_name("peers.R"), name, path)
    return Run(*map(float, printed.replace("NA", "nan").split()))


def rounded(value):
    """Keep two digits, since the times vary by a tenth or more between runs."""
    return f"{float(f'{value:.2g}'):,g}"


def megabytes(found):
    return rounded(found.peak / 1e6) if found.peak > 1e7 else "under 10"


def peers():
    yield "Model", "Rows", "famsize, s", "Peer", "Peer, s", "Ratio", "Difference"
    for model, job, rows, others in PEERS:
        for peer in filter(is_installed, others):
            ours, theirs = run(job, rows), run(f"{peer} {job}", rows)
            gap = theirs.llf - ours.llf
            yield (
                *(model, f"{rows:,}", rounded(ours.seconds), peer),
                *(rounded(theirs.seconds), rounded(theirs.seconds / ours.seconds)),
                "no finite value" if math.isnan(gap) else f"{round(gap, 2) + 0:.2f}",
            )


def long_jobs():
    yield "Job", "Seconds", "Peak MB", "Version 0.1.0, s", "Peak MB", "Ratio"
    with tempfile.TemporaryDirectory() as folder:
        archive = Path(folder, "earlier.tar")
        output("git", "archive", "-o", archive, EARLIER, "famsize")
        shutil.unpack_archive(archive, folder)
        shutil.copytree(ROOT / "tests/benchmark", Path(folder, "tests/benchmark"))
        Path(folder, "tests/__init__.py").touch()
        for description, *job in LONG_JOBS:
            now, then = run(*job), run(*job, folder)
            yield (
                *(description, rounded(now.seconds), megabytes(now)),
                *(rounded(then.seconds), megabytes(then)),
                rounded(then.seconds / now.seconds),
            )


def costs():
    yield "Change", "Seconds", "Peak MB", "Ratio of times", "Ratio of memory"
    for description, first, second in COSTS:
        changed, plain = run(*first), run(*second)
        memory = rounded(changed.peak / plain.peak) if plain.peak > 1e7 else ""
        ratio = rounded(changed.seconds / plain.seconds)
        yield description, rounded(changed.seconds), megabytes(changed), ratio, memory


SECTIONS = {"peers": peers, "jobs": long_jobs, "costs": costs}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=" or ".join(SECTIONS))
    parser.add_argument("--dhs", help="a DHS women's file, for the random intercepts")
    options = parser.parse_args()
    if options.dhs:
        ENVIRONMENT["DHS_FILE"] = str(Path(options.dhs).resolve())
    for section in options.sections or SECTIONS:
        for cells in SECTIONS[section]():
            print("|", " | ".join(cells), "|", flush=True)
        print()


if __name__ == "__main__":
    main()
