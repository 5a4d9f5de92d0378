"""How much we accept from a file. Past a limit comes a quick refusal; below it, cost grows linearly."""

from __future__ import annotations

from .errors import BadInput
from .records import value_record


@value_record
class Limit:
    what: str  # a plural noun phrase
    most: int

    @property
    def cause(self) -> str:
        return f"over the limit of {self.most:,} {self.what}"

    def check(self, amount: int, place: str) -> None:
        """`place` names the file, and the line or node."""
        if amount > self.most:
            raise BadInput(f"{place}: {self.cause}")


FILE_BYTES = Limit("bytes in a file, packed or unpacked", 2**30)
TEXT_BYTES = Limit("bytes in a property, a counterexample or a list of instances", 2**29)
NESTING = Limit("levels of nesting", 10_000)
DIGITS = Limit("characters in a number", 2_000)
EXPONENT = Limit("for the size of a decimal exponent", 2_000)
BITS = Limit("bits in the exact result of arithmetic on numbers", 2**14)
ELEMENTS = Limit("elements in a tensor", 2**26)
DISJUNCTS = Limit("alternatives in all the disjunctions of a property", 4_000_000)
CHECKS = Limit("constraints in a property, not counting bounds on inputs", 8_000_000)
COMPUTED = Limit("elements in a tensor that a network takes or computes", 2**25)
LOWERED = Limit("weights and indices made while reading a network", 2**30)
NODES = Limit("nodes or layers in a network", 20_000)
CASES = Limit("combinations of the integer inputs that one index depends on", 2**16)
PRODUCTS = Limit("products of variables in a property", 10_000)
