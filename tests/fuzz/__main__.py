"""Fuzz each parser for a stated time, under a cap on memory. It needs a POSIX system.

Cases run in a child process, so that a crash or a hang is reported like any other fault. Each
distinct fault is printed with the command that repeats it.
"""

import argparse
import faulthandler
import multiprocessing
import os
import resource
import signal
import sys
import tempfile
import time
import traceback
from pathlib import Path

from threadpoolctl import threadpool_limits

from . import PARSERS, run_case

WARM_UP = range(-40, 0)  # these import and compile, so that no later case pays for it


def place_of(error):
    """Name a fault by its kind and the innermost line of the package that it passed."""
    frames = traceback.extract_tb(error.__traceback__)
    frame = next((x for x in frames[::-1] if "ssm_epi" in Path(x.filename).parts), frames[-1])
    return f"{type(error).__name__} at {'/'.join(Path(frame.filename).parts[-2:])}:{frame.lineno}"


def work(parser, seeds, folder, given, pipe):
    """Send each seed before its case is run, and then what came of it."""
    resource.setrlimit(resource.RLIMIT_AS, (int(given.gigabytes * 1e9),) * 2)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    faulthandler.enable()
    faulthandler.register(signal.SIGPROF, chain=True)
    for seed in seeds:
        pipe.send(seed)
        signal.setitimer(signal.ITIMER_PROF, given.patience)  # its signal ends the process
        began = time.process_time()
        try:
            outcome = run_case(parser, seed, folder)
        except BaseException as error:  # a panic in Rust is no Exception
            outcome = (place_of(error), ascii(str(error))[:200])
        pipe.send((outcome, time.process_time() - began))


def outcomes(parser, first, folder, given):
    """Yield the seed, the outcome and the processor time of each case, without end."""
    context = multiprocessing.get_context("fork")
    while True:
        ours, theirs = context.Pipe()
        child = context.Process(
            target=work, args=(parser, range(first, 2**62), folder, given, theirs)
        )
        child.start()
        theirs.close()
        try:
            while True:
                first = ours.recv()
                yield first, *ours.recv()
        except EOFError:
            child.join()
            hung = child.exitcode == -signal.SIGPROF
            fault = f"over {given.patience:g} s" if hung else f"exit code {child.exitcode}"
            yield first, (f"{fault} for seed {first}", ""), given.patience * hung
            first += 1
        finally:
            child.kill()


def fuzz(parser, folder, given):
    """Return the number of distinct faults."""
    for seed in WARM_UP:
        try:
            run_case(parser, seed, folder)
        except Exception:
            continue
    cases, accepted, spent, slowest, faults = 0, 0, 0.0, (0.0, 0), set()
    for seed, outcome, seconds in outcomes(parser, given.first, folder, given):
        cases, accepted, spent = cases + 1, accepted + (outcome is True), spent + seconds
        if outcome is False:
            slowest = max(slowest, (seconds, seed))
        elif outcome is not True and outcome[0] not in faults:
            faults.add(outcome[0])
            print(f"{parser} --repeat {seed}: {' '.join(outcome)}", flush=True)
        if spent >= 60 * given.minutes:
            break
    print(
        f"{parser}: {cases:,} cases from seed {given.first} in {spent / 60:.1f} minutes, "
        f"{accepted:,} accepted, {len(faults)} faults. The slowest refusal took {slowest[0]:.2f} s "
        f"(seed {slowest[1]}).",
        flush=True,
    )
    return len(faults)


def main():
    flags = argparse.ArgumentParser(prog="fuzz", description=__doc__)
    flags.add_argument("parsers", nargs="*", default=PARSERS, help=", ".join(PARSERS))
    flags.add_argument("--minutes", type=float, default=1, help="of processor time, for each")
    flags.add_argument("--gigabytes", type=float, default=6, help="of address space")
    flags.add_argument("--patience", type=float, default=120, help="seconds for one case")
    flags.add_argument("--first", type=int, default=int.from_bytes(os.urandom(4)), help="seed")
    flags.add_argument(
        "--repeat", type=int, metavar="SEED", help="run one case, and keep its files"
    )
    given = flags.parse_args()
    if given.repeat is not None:
        print("The input is in", folder := tempfile.mkdtemp(prefix="fuzz-"), flush=True)
        print("Accepted" if run_case(given.parsers[0], given.repeat, Path(folder)) else "Refused")
        return 0
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        return min(sum(fuzz(parser, Path(folder), given) for parser in given.parsers), 1)


if __name__ == "__main__":
    sys.exit(main())
