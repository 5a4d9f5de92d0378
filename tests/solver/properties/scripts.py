"""Random SMT-LIB scripts as nested lists, and what the standard says that they mean."""

import math
import operator
from fractions import Fraction
from functools import reduce
from itertools import combinations, pairwise

NUMBERS = ["0", "1", "2", "0.5", "-1", "0.25"]
RELATIONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge, "=": operator.eq}
MEANINGS = {
    **{name: lambda *x, f=f: all(f(*pair) for pair in pairwise(x)) for name, f in RELATIONS.items()},
    "distinct": lambda *x: all(a != b for a, b in combinations(x, 2)),
    "+": lambda *x: sum(x),
    "-": lambda first, *rest: first - sum(rest) if rest else -first,
    "*": lambda *x: math.prod(x),
    "abs": abs,
    "ite": lambda condition, then, otherwise: then if condition else otherwise,
    "and": lambda *x: all(x),
    "or": lambda *x: any(x),
    "not": operator.not_,
    "xor": lambda *x: reduce(operator.xor, x),
    "=>": lambda *x: reduce(lambda then, given: then or not given, reversed(x)),
}


def text(expression):
    return expression if isinstance(expression, str) else f"({' '.join(map(text, expression))})"


def value(expression, names):
    """`names` gives numbers, truths and functions."""
    if isinstance(expression, str):
        return names[expression] if expression in names else Fraction(expression)
    head, *rest = expression
    if head == "let":
        return value(rest[1], names | {name: value(bound, names) for name, bound in rest[0]})
    return (names.get(head) or MEANINGS[head])(*(value(x, names) for x in rest))


def expression(random, sort, depth, sorts):
    """`sorts` has those of the names in scope, and (sorts of the parameters, sort) for a function."""

    def some(sort, least, most=0):
        return [
            expression(random, sort, depth - 1, sorts) for _ in range(random.randint(least, most or least))
        ]

    names = [name for name in sorts if sorts[name] == sort]
    calls = [name for name in sorts if sorts[name][1:] == (sort,)]
    kind = random.choice(["let", "ite", "call", *range(5)]) if depth > 0 else None
    if kind == "let":
        bound = {name: random.choice(["Real", "Bool"]) for name in random.sample(["a", "b", "X_0"], 2)}
        bindings = [[name, *some(own, 1)] for name, own in bound.items()]
        return ["let", bindings, expression(random, sort, depth - 1, sorts | bound)]
    if kind == "ite":
        return ["ite", *some("Bool", 1), *some(sort, 2)]
    if kind == "call" and calls:
        return [name := random.choice(calls), *(some(own, 1)[0] for own in sorts[name][0])]
    if sort == "Bool":
        if kind in (0, 1):
            return [random.choice(["and", "or", "=>", "xor", "="]), *some("Bool", 2, 3)]
        if kind == 2:
            return ["not", *some("Bool", 1)]
        if names and random.random() < 0.5:
            return random.choice(names)
        return [random.choice([*RELATIONS, "<", "<=", "distinct"]), *some("Real", 2, 2 + (kind == 3))]
    if kind in (0, 1):
        return [random.choice("+-"), *some("Real", 1, 3)]
    if kind == 2:
        return random.choice([["abs", *some("Real", 1)], ["*", random.choice(NUMBERS), *some("Real", 1)]])
    if kind == 3:
        a, b = some("Real", 2)
        return ["ite", [random.choice(["<", ">="]), a, b], a, b]
    return random.choice(names if random.random() < 0.7 else NUMBERS)


def script(random, variables, depth=3):
    """Its definitions and its assertion as text, and whether given values of the variables meet it."""
    sorts, definitions = dict.fromkeys(variables, "Real"), []
    for name, parameters in (("c", {}), ("f", {"a": "Real", "p": "Bool"}), ("g", {"X_1": "Real"})):
        sort = random.choice(["Real", "Bool"])
        definitions.append((name, parameters, sort, expression(random, sort, 1, sorts | parameters)))
        sorts[name] = (tuple(parameters.values()), sort) if parameters else sort
    assertion = expression(random, "Bool", depth, sorts)

    def holds(names):
        for name, parameters, _, body in definitions:

            def function(*arguments, body=body, parameters=parameters, outer=names):
                return value(body, outer | dict(zip(parameters, arguments, strict=True)))

            names = names | {name: function if parameters else function()}
        return value(assertion, names)

    lines = [["define-fun", name, list(own.items()), sort, body] for name, own, sort, body in definitions]
    return "\n".join(map(text, [*lines, ["assert", assertion]])), holds
