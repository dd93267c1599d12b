"""Run the simulations, and print one table of their checks. The exit status is 1 if a check fails."""

import argparse
import importlib
import logging
import multiprocessing
import os
import sys
import tempfile
import time
import traceback
import zlib
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from contextlib import chdir
from functools import partial
from pathlib import Path

import numpy as np
from checks import Check, Estimate, Verdict
from simulations import Bench, Simulation
from threadpoolctl import threadpool_limits

import duckfdr

RESULTS = Path(__file__).with_name("results.md")
MOST_PROCESSES = 8  # each can take 2 GB


def find_simulations() -> dict[str, Simulation]:
    """By the name `file.function`."""
    found = {}
    for path in sorted(Path(__file__).parent.glob("*.py")):
        if "\n@simulation(" not in path.read_text():
            continue
        for name, member in vars(importlib.import_module(path.stem)).items():
            if isinstance(member, Simulation):
                found[f"{path.stem}.{name}"] = member
    return found


def run_one(name: str, quick: bool, seed: int) -> list[Check]:
    module, function = name.split(".")
    chosen = getattr(importlib.import_module(module), function)
    if missing := chosen.missing():
        return [Check(name, f"needs {', '.join(missing)}", None, "", Verdict.SKIPPED)]
    logging.disable(logging.WARNING)
    started = time.monotonic()
    checks = []
    with (
        tempfile.TemporaryDirectory() as folder,
        chdir(folder),
        threadpool_limits(1),
        duckfdr.connect() as con,
    ):
        con.execute("SET threads = 1; SET enable_progress_bar = false")
        rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
        try:
            checks.extend(chosen.function(Bench(con, rng, quick)))
        except Exception as error:  # the other simulations' results are still wanted
            traceback.print_exc()
            checks.append(Check(name, f"stopped with {type(error).__name__}", None, "", Verdict.FAILS))
    print(f"{name}: {time.monotonic() - started:.0f} s", file=sys.stderr, flush=True)
    return checks


def format_estimate(measured: Estimate | None) -> str:
    """To the second digit of its error."""
    if measured is None:
        return ""
    if not measured.error > 0:
        return f"{measured.value:,.5g}"
    decimals = max(0, 1 - int(np.floor(np.log10(measured.error))))
    return f"{measured.value:,.{decimals}f} ± {measured.error:,.{decimals}f}"


def table(checks: list[Check], padded: bool) -> str:
    """In Markdown. Padded, it also reads well on a terminal."""
    rows = [["Claim", "Setting", "Measured ± error", "Wanted", "Verdict"]]
    for check in checks:
        rows.append(
            [check.claim, check.setting, format_estimate(check.measured), check.wanted, check.verdict.value]
        )
    widths = [max(map(len, column)) if padded else 3 for column in zip(*rows)]
    rows.insert(1, ["-" * width for width in widths])
    lines = (" | ".join(cell.ljust(width * padded) for cell, width in zip(row, widths)) for row in rows)
    return "".join(f"| {line} |\n" for line in lines)


def record(by_file: dict[str, list[Check]]) -> None:
    """Replace these files' sections of the results page."""
    preamble, *old = RESULTS.read_text().split("\n## ")
    sections = {section.partition("\n")[0]: section for section in old}
    for file, checks in by_file.items():
        sections[file] = f"{file}\n\n{table(checks, padded=False)}"
    RESULTS.write_text("\n## ".join([preamble, *(sections[file] for file in sorted(sections))]))


def choose(parser: argparse.ArgumentParser, only: list[str], quick: bool) -> list[str]:
    simulations = find_simulations()
    files = {name.split(".")[0] for name in simulations}
    if unknown := set(only) - files - set(simulations):
        parser.error(
            f"there is no simulation {', '.join(sorted(unknown))}; the files are {', '.join(sorted(files))}"
        )
    names = []
    for name, own in simulations.items():
        asked_for = not only or name in only or name.split(".")[0] in only
        if asked_for and (own.quick or not quick):
            names.append(name)
    if not names:
        parser.error("none of these simulations has a short run")
    return names


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "only", nargs="*", help="files such as z_reg_fdr, or functions such as z_reg_fdr.shapes"
    )
    parser.add_argument("--quick", action="store_true", help="the short run, with fewer settings and repeats")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--processes", type=int, default=min(os.cpu_count() or 1, MOST_PROCESSES))
    parser.add_argument("--record", action="store_true", help=f"also write the figures to {RESULTS.name}")
    options = parser.parse_args()
    if options.record and (options.quick or any("." in name for name in options.only)):
        parser.error("--record needs the full run of whole files")
    names = choose(parser, options.only, options.quick)
    by_file = defaultdict(list)
    with ProcessPoolExecutor(options.processes, multiprocessing.get_context("spawn")) as pool:
        results = pool.map(partial(run_one, quick=options.quick, seed=options.seed), names)
        for name, own in zip(names, results):
            by_file[name.split(".")[0]] += own
    checks = [check for own in by_file.values() for check in own]
    counts = Counter(check.verdict for check in checks)
    print(table(checks, padded=True))
    print("; ".join(f"{verdict.value}: {counts[verdict]}" for verdict in Verdict if counts[verdict]))
    if options.record:
        record(by_file)
    return int(counts[Verdict.FAILS] > 0)


if __name__ == "__main__":
    sys.exit(main())
