"""The proof checker: a changed proof never crashes it, and never proves a property that has a counterexample.

An input that starts as a proof does is one. Any other chooses a sample, and then seeds changes to its arrays.
"""

import copy
import random
from contextlib import suppress

import numpy as np

from ggvnn.checker import problem, steps
from ggvnn.checker.errors import Invalid
from ggvnn.checker.proof import CHILDREN, MAGIC, Rule
from tests.checker.samples import PROOFS, Step, body, diamond, model, packed, page, vnnlib

WORDS = [MAGIC, b"\x90", b"\x80", b"\xc0", b"\xc4\x08x\x9c\x03\x00\x00\x00\x00\x01", b"\xdd\xff\xff\xff\xff"]
REALS = [0, 1, -1, 0.5, 2, -2, 1e-9, 5e-324, 6e4, 1e30, -1e30, 1.7e308, -1.7e308, np.inf, np.nan]
NODES = [("PRelu", "x,alpha", "a"), ("Tanh", "a", "t"), ("MatMul", "t,w", "y")]
CURVED = model(NODES, {"x": (2,)}, {"alpha": [-1.0, 2.0], "w": [[1.0], [-1.0]]})
TRUE = diamond("(>= Y_0 3.25)")
FALSE = [  # each has as many neurons as TRUE
    diamond("(>= Y_0 2)"),  # only touched, along the edge
    diamond("(>= Y_0 3.25)", high=1.625),
    diamond("(<= Y_0 0)"),  # at the origin alone
    diamond("(>= Y_0 1.5)", "(<= -0.5 X_1 0.5)", "(or (<= -0.1 X_0 0.1) (>= X_0 0.75))"),
    problem.read(CURVED, vnnlib(2, 1, "(>= Y_0 1.72562173603158)")),  # just below tanh(1) + tanh(2)
]
SAMPLES = [body(TRUE, tree, **rest) for tree, rest in PROOFS.values()]


def seeds():
    return [*map(packed, SAMPLES), *(bytes([i] * 3) for i in range(2 * len(SAMPLES)))]


def grown(rng, depth):
    """Any well-formed tree."""
    rule = rng.choice([*Rule, *[Rule.BOUND] * 5, Rule.SPLIT]) if depth else Rule.CLOSED
    subject = {Rule.SPLIT: rng.randrange(7), Rule.BOUND: rng.randrange(3)}.get(rule, 0)
    children = tuple(grown(rng, depth - 1) for _ in range(CHILDREN[rule]))
    return Step(rule, children, subject, rng.choice([0, rng.uniform(-2, 2)]))


def any_page(rng):
    neurons = sorted(rng.sample(range(2, 7), rng.randrange(6)))
    numbers = [rng.choice([0, rng.gauss(0, 1), rng.choice(REALS[:-2])]) for _ in range(16 * len(neurons))]
    slopes, shifts = np.reshape(numbers, (2, 8, -1))
    return page(
        neurons, rng.choices(range(2, 7), k=8), rng.choices([-1, 0, 1], k=8), slopes.clip(-9, 9), shifts
    )


def change(contents, rng):
    holder = rng.choice([contents, *contents["pages"]])
    key = rng.choice([key for key, value in holder.items() if isinstance(value, np.ndarray)])
    values, at = holder[key].ravel().tolist(), rng.randrange(holder[key].size + 1)
    pool = REALS if holder[key].dtype.kind == "f" else [*range(-1, 11), 2**31 - 1, -(2**31)]
    values[at : at + rng.choice([1] * 8 + [0, 3])] = [rng.choice(pool)]
    with np.errstate(over="ignore"):
        holder[key] = np.array(values).astype(holder[key].dtype)


def structured(data, query):
    rng, choice = random.Random(data), data[0] % (2 * len(SAMPLES))
    if choice >= len(SAMPLES):
        runs, pages = [(0, 0, 8), (1, 2, 5), (0, 7, 1)], [any_page(rng), any_page(rng)]
        return packed(body(query, grown(rng, 5), runs=runs, pages=pages))
    contents = copy.deepcopy(SAMPLES[choice])
    contents["roots"] = rng.choice([[list(range(len(query.cases)))]] * 9 + [[], [[]], [[0]], [[0], [0]]])
    for _ in range(rng.randrange(4)):
        change(contents, rng)
    return packed(contents)


def run(data):
    for query in (TRUE, FALSE[sum(data) % len(FALSE)]):
        proof = data if data.startswith(MAGIC) or not data else structured(data, query)
        with suppress(Invalid):
            steps.check(query, proof)
            assert query is TRUE, "a false property has a valid proof"
