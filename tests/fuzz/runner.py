"""Run one fuzz target under atheris.

A target is a module in this folder with `seeds() -> list[bytes]` and `run(data)`, which catches the refusals
that it expects and lets everything else escape. It may list `WORDS` for the fuzzer to insert.
"""

import argparse
import importlib
import sys
from pathlib import Path

FOLDER = Path(__file__).parent
TARGETS = sorted(path.stem for path in FOLDER.glob("*.py") if "\ndef seeds(" in path.read_text())
SECONDS_TO_A_HANG = 30


def load(name):
    return importlib.import_module(f"tests.fuzz.{name}")


def main():
    parser = argparse.ArgumentParser(prog="scripts/fuzz", allow_abbrev=False)
    parser.add_argument("target", choices=TARGETS)
    parser.add_argument("seconds", type=int)
    parser.add_argument("flags", nargs=argparse.REMAINDER, help="passed on to libFuzzer")
    options = parser.parse_args()

    import atheris

    with atheris.instrument_imports(include=["ggvnn"]):
        target = load(options.target)
        seeds = target.seeds()
        for seed in seeds:  # so that what the target imports late is instrumented too
            target.run(seed)

    home = Path(".fuzz", options.target)
    (home / "corpus").mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(seeds):
        (home / "corpus" / f"seed-{number}").write_bytes(seed)
    flags = [
        f"-max_total_time={options.seconds}",
        f"-timeout={SECONDS_TO_A_HANG}",
        f"-artifact_prefix={home}/",
    ]
    if words := getattr(target, "WORDS", None):
        escaped = ("".join(f"\\x{byte:02x}" for byte in word) for word in words)
        (home / "words").write_text("".join(f'"{word}"\n' for word in escaped))
        flags.append(f"-dict={home / 'words'}")
    atheris.Setup([sys.argv[0], *flags, *options.flags, str(home / "corpus")], target.run)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
