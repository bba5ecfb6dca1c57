"""Record what the public functions return on small seeded cases, to show that a rewrite changes nothing.

    python examples/benchmarks/record.py save FILE [AREA or CASE ...]       # before the change
    python examples/benchmarks/record.py compare FILE [AREA or CASE ...]    # after it

An area is a module of `recorded/`, such as `kriging`. A case, such as `kriging.fits`, is a generator in it that yields
pairs of a label and a result. Its warnings are recorded too. `compare` lists the cases that differ, exits with 1 if
there are any, and gives each area's CPU time against the record's.

The last bits depend on the processor and the libraries, so compare only on the machine that saved.
"""

import argparse
import contextlib
import gzip
import importlib
import inspect
import json
import os
import sys
import tempfile
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypedDict

import numpy as np
from recorded import AREAS
from recorded.fields import Fields, describe_difference, flatten
from threadpoolctl import threadpool_limits

import convexdesign as cd

Case = Callable[[], Iterator[tuple[str, object]]]

# The field of a case that did not run to its end. Cases catch the refusals that they expect.
FAILURE = "failure"


class Outcome(TypedDict):
    fields: Fields
    seconds: float


def cases_of(area: str) -> dict[str, Case]:
    module = importlib.import_module(f"recorded.{area}")
    cases = {}
    for name, member in vars(module).items():
        if inspect.isgeneratorfunction(member) and member.__module__ == module.__name__ and not name.startswith("_"):
            cases[f"{area}.{name}"] = member
    return cases


def area_of(name: str) -> str:
    return name.partition(".")[0]


def select_cases(names: list[str]) -> dict[str, Case]:
    selected = {}
    for name in names:
        if area_of(name) not in AREAS:
            raise ValueError(f"There is no area {area_of(name)}. Choose from: {' '.join(AREAS)}")
        cases = cases_of(area_of(name))
        if name in AREAS:
            selected.update(cases)
        elif name in cases:
            selected[name] = cases[name]
        else:
            raise ValueError(f"There is no case {name}. Choose from: {' '.join(cases)}")
    return selected


def prepare() -> None:
    """Fix what the results depend on, and pay what would otherwise count as the time of whichever case is first."""
    # These reach the libraries that are loaded later, and worker processes.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = "1"
    os.environ["MPLBACKEND"] = "Agg"
    cd.kernels.Matern(1.5)(np.eye(2))
    cd.DesignProblem(cd.DOptimality(np.eye(2))).solve()


def run_case(case: Case) -> Outcome:
    """Run it in an empty folder, with BLAS on one thread."""
    fields: Fields = {}
    labels = set()
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        threadpool_limits(1),
        warnings.catch_warnings(record=True) as caught,
    ):
        # Other categories come and go with imports and garbage collection.
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", cd.DesignWarning)
        warnings.simplefilter("always", RuntimeWarning)
        started = time.process_time()
        try:
            for label, result in case():
                if label in labels:
                    raise ValueError(f"The label {label!r} is used twice; rename one.")
                labels.add(label)
                fields.update(flatten(label, result))
                if caught:
                    fields.update(flatten(f"{label} warns", [warning.message for warning in caught]))
                    caught.clear()
        except Exception as error:  # One broken case must not hide the others.
            traceback.print_exc()
            fields[FAILURE] = f"{type(error).__name__}: {error}"
        seconds = time.process_time() - started
    return {"fields": fields, "seconds": seconds}


def seconds_by_area(outcomes: dict[str, Outcome]) -> dict[str, float]:
    seconds: dict[str, float] = {}
    for name, outcome in outcomes.items():
        seconds[area_of(name)] = seconds.get(area_of(name), 0.0) + outcome["seconds"]
    return seconds


def save(path: Path, cases: dict[str, Case]) -> int:
    outcomes = {name: run_case(case) for name, case in cases.items()}
    path.write_bytes(gzip.compress(json.dumps(outcomes).encode(), compresslevel=1))
    for area, seconds in seconds_by_area(outcomes).items():
        print(f"{area:20}{seconds:7.1f} s")
    count = sum(len(outcome["fields"]) for outcome in outcomes.values())
    print(f"Saved {count} fields of {len(outcomes)} cases in {path}.")

    failed = [name for name, outcome in outcomes.items() if FAILURE in outcome["fields"]]
    if failed:
        print(f"These did not run to their end: {' '.join(failed)}")
        return 1
    return 0


def compare(path: Path, cases: dict[str, Case], names: list[str], tolerance: float) -> int:
    saved = json.loads(gzip.decompress(path.read_bytes()))
    before = {name: outcome for name, outcome in saved.items() if name in names or area_of(name) in names}
    after = {}
    every_name = list(cases | before)
    differing = 0
    for name in every_name:
        if name not in before:
            difference = "is not in the record"
        elif name not in cases:
            difference = "is in the record, but no longer a case"
        else:
            after[name] = run_case(cases[name])
            difference = after[name]["fields"].get(FAILURE)
            if difference is None:
                difference = describe_difference(before[name]["fields"], after[name]["fields"], tolerance)
        if difference is not None:
            differing += 1
            print(f"{name}: {difference}", flush=True)
    print(f"{differing} of {len(every_name)} cases differ.")

    seconds_before = seconds_by_area({name: before[name] for name in after})
    print(f"\n{'CPU seconds':20}{'before':>8}{'now':>8}{'ratio':>8}")
    for area, seconds in seconds_by_area(after).items():
        print(f"{area:20}{seconds_before[area]:8.1f}{seconds:8.1f}{seconds / max(seconds_before[area], 1e-9):8.2f}")
    return 1 if differing else 0


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("action", choices=["save", "compare"])
    parser.add_argument("file", type=Path, help="the record, which is gzipped JSON")
    parser.add_argument("names", nargs="*", metavar="AREA or CASE", help=f"by default all of: {' '.join(AREAS)}")
    parser.add_argument(
        "--tolerance",
        type=float,
        default=0.0,
        help="accept differences up to this share of a field's largest number; by default none",
    )
    options = parser.parse_intermixed_args(arguments)
    if not options.tolerance >= 0:
        parser.error("--tolerance must be 0 or more.")
    if options.action == "compare" and not options.file.is_file():
        parser.error(f"There is no record {options.file}. Make one with save.")
    if not options.file.parent.is_dir():
        parser.error(f"There is no folder {options.file.parent}. Make it first.")
    names = options.names or list(AREAS)
    try:
        cases = select_cases(names)
    except ValueError as error:
        parser.error(str(error))

    # With several checkouts, it is easy to run the installed one by mistake.
    print(f"Running the package in {Path(cd.__file__).parent}", flush=True)
    if options.action == "save":
        return save(options.file, cases)
    return compare(options.file, cases, names, options.tolerance)


if __name__ == "__main__":
    prepare()
    sys.exit(main())
