from tests.fuzz.properties import NUMBERS, run
from tests.solver.properties.samples import DECLARED_2, UNIT_BOX_2

__all__ = ["WORDS", "run", "seeds"]

WORDS = [
    *NUMBERS,
    *(f"({word} ".encode() for word in ["assert", "and", "or", "<", "==", "=", "!=", "+", "-", "*"]),
    *(b" X[0,0]", b" Y[0,1]", b" H[0,0]", b"[]", b"float32", b"(equal-to N)", b"(isomorphic-to N)"),
]


def seeds():
    second = "(declare-network M (equal-to N) (declare-input A real [1,2]) (declare-output B real [1,2]))\n"
    bodies = [
        UNIT_BOX_2 + "(assert (or (!= H[0, 1] 1e-3) (and (< (- Y[0,0]) (* 2 (+ X[0,0] 1.5)))))) ; note\n",
        second + UNIT_BOX_2 + "(assert (== A[0,0] X[0,0]))\n(assert (> (- B[0,0] Y[0,0] 0.5) 0.0))\n",
    ]
    return [(DECLARED_2 + body).encode() for body in bodies]
