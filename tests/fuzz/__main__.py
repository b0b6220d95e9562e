"""Runs atheris on each target in turn. What it learns, and any input that fails, stays under build/fuzz."""

import argparse
import re
import subprocess
import sys
from pathlib import Path

FOLDER = Path("build/fuzz")


def fuzz(name, seconds):
    import atheris

    with atheris.instrument_imports(include=["drivers", "bms_service"]):
        from tests.fuzz.targets import TARGETS

    target, corpus = TARGETS[name], FOLDER / name
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(target.seeds):
        (corpus / f"seed-{number}").write_bytes(seed)
    flags = [f"-max_total_time={seconds}", "-max_len=4096", "-timeout=60", f"-artifact_prefix={corpus}-"]
    atheris.Setup([sys.argv[0], str(corpus), *flags], target.feed)
    atheris.Fuzz()


def fuzz_apart(name, seconds):
    """libFuzzer ends its process."""
    command = [sys.executable, "-m", "tests.fuzz", "--here", "--seconds", str(seconds), name]
    result = subprocess.run(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, errors="replace"
    )
    done = re.search(r"Done (\d+) runs in (\d+)", result.stdout)
    if result.returncode or not done:
        print(f"{name}: FAILED", *result.stdout.splitlines()[-40:], sep="\n    ", flush=True)
        return False
    print(f"{name}: {int(done[1]):,} inputs in {done[2]} s", flush=True)
    return True


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="the targets; by default all")
    parser.add_argument("--seconds", type=int, default=180, help="for each target")
    parser.add_argument("--here", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.here:
        fuzz(*arguments.names, arguments.seconds)
    from tests.fuzz.targets import TARGETS

    if set(arguments.names) - set(TARGETS) or arguments.seconds < 1:
        parser.error(f"give one second or more, and choose from {', '.join(TARGETS)}")
    passed = [fuzz_apart(name, arguments.seconds) for name in arguments.names or TARGETS]
    sys.exit(not all(passed))


main()
