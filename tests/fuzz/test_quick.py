"""A seeded share of every fuzz target, with blind mutations in place of atheris's guided ones."""

import random

import pytest

from tests.fuzz import runner

ROUNDS = 400


def mutated(data, donors, rng):
    for _ in range(rng.randint(1, 3)):
        start = rng.randint(0, len(data))
        stop = start + rng.choice([0, 1, 1, 2, 8, len(data)])
        donor = rng.choice(donors)
        offset = rng.randint(0, len(donor))
        insert = rng.choice([b"", rng.randbytes(1), donor[:40], donor[offset : offset + rng.randint(1, 30)]])
        data = data[:start] + insert + data[stop:]
    return data


@pytest.mark.parametrize("name", runner.TARGETS)
def test_damaged_input_is_read_or_refused_without_a_traceback(name):
    target, rng = runner.load(name), random.Random(0)
    seeds = target.seeds()
    donors = [*seeds, *getattr(target, "WORDS", [])]
    for data in [*seeds, *(mutated(rng.choice(seeds), donors, rng) for _ in range(ROUNDS))]:
        try:
            target.run(data)
        except Exception as error:
            error.add_note(f"the input was {data!r}")
            raise
