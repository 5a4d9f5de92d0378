"""Each limit is met in a process of its own, with its memory and its processor time capped."""

import gzip
import resource
import subprocess
import sys
from pathlib import Path

import pytest

from ggvnn.solver.base import limits
from tests.solver.properties.samples import DECLARED, DECLARED_2, UNIT_BOX, UNIT_BOX_2

ROOT = Path(__file__).parents[3]
BOXED = DECLARED + UNIT_BOX
MEMORY, SECONDS = 2**30, 30
LOWERED = 50_000  # the limits on alternatives and constraints, for these tests
PROGRAM = """
import sys
from ggvnn.solver.base import errors, limits
from ggvnn.solver.base.source import read_source
from tests.solver.properties.samples import encode
limits.DISJUNCTS.most = limits.CHECKS.most = int(sys.argv[3])
try:
    encode(read_source(sys.argv[1], getattr(limits, sys.argv[2])).data)
except errors.BadInput as refusal:
    print(refusal)
"""
EXCESSES = {
    "a gzip bomb": (limits.TEXT_BYTES, lambda: gzip.compress(bytes(2**24)) * 500),
    "parentheses": (limits.NESTING, lambda: BOXED + "(assert " + "(not " * 10**6),
    "parentheses in 2.0": (limits.NESTING, lambda: DECLARED_2 + "(assert " + "(and " * 10**6),
    "digits": (limits.DIGITS, lambda: "x0 <= 0." + "3" * 10**7),
    "an exponent": (limits.EXPONENT, lambda: BOXED + "(assert (<= Y_0 1e999999999999))"),
    "a product": (limits.BITS, lambda: BOXED + f"(assert (<= Y_0 (* {'1e1999 ' * 10**5})))"),
    "a nested product": (
        limits.BITS,
        lambda: BOXED + f"(assert (<= 0 {'(* 1e1999 ' * 9000}Y_0{')' * 9000}))",
    ),
    "a shape": (
        limits.ELEMENTS,
        lambda: DECLARED_2.replace("Y real [1,2]", "Y real [99999,99999]") + UNIT_BOX_2,
    ),
    "alternatives": (limits.DISJUNCTS, lambda: BOXED + f"(assert (or {'(<= Y_0 1)' * (LOWERED + 1)}))"),
    "constraints": (limits.CHECKS, lambda: BOXED + "(assert (<= Y_0 1))\n" * (LOWERED + 1)),
}


def cap():
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    resource.setrlimit(resource.RLIMIT_CPU, (SECONDS, SECONDS))


def refusal_of(path, size_limit):
    command = [sys.executable, "-c", PROGRAM, path, size_limit, str(LOWERED)]
    return subprocess.run(
        command, cwd=ROOT, preexec_fn=cap, capture_output=True, text=True, check=True
    ).stdout


@pytest.mark.parametrize("excess", EXCESSES)
def test_a_property_past_a_limit_is_refused_within_the_caps(tmp_path, excess):
    limit, make = EXCESSES[excess]
    content = make()
    (tmp_path / "p").write_bytes(content if isinstance(content, bytes) else content.encode())
    most = LOWERED if limit in (limits.DISJUNCTS, limits.CHECKS) else limit.most
    assert limits.Limit(limit.what, most).cause in refusal_of(tmp_path / "p", "TEXT_BYTES")


def test_a_huge_file_is_refused_unread(tmp_path):
    with open(tmp_path / "p", "wb") as file:
        file.truncate(limits.FILE_BYTES.most + 1)
    assert limits.FILE_BYTES.cause in refusal_of(tmp_path / "p", "FILE_BYTES")


def test_the_docs_state_every_limit():
    page = (ROOT / "docs" / "properties.md").read_text().lower()
    for limit in vars(limits).values():
        if isinstance(limit, limits.Limit):
            assert f"| {limit.most:,} | {limit.what} |" in page
