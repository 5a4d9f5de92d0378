from tests.fuzz.properties import NUMBERS, run
from tests.solver.properties.samples import DECLARED, UNIT_BOX

__all__ = ["WORDS", "run", "seeds"]

WORDS = [
    *NUMBERS,
    *(
        f"({word} ".encode()
        for word in ["assert", "and", "or", "not", "=>", "<", "=", "!=", "+", "-", "*", "/"]
    ),
    *(b"(abs ", b"(ite ", b"(xor ", b"(let ((h X_0)) ", b" h", b"(f ", b"(declare-const h Real)"),
    *(b" X_0", b" X_1", b" Y_0", b" Y_1", b" true", b" false", b"(declare-fun Y_1 () Real)", b"(check-sat)"),
]


def seeds():
    many = "".join(
        f"(assert (or (<= Y_0 {i}) (= Y_1 {i}) (and (> X_0 .{i}) (< X_1 .5))))\n" for i in range(7)
    )
    bodies = [
        UNIT_BOX + "(assert (>= Y_0 1.9)) ; note\n",
        UNIT_BOX + "(assert (not (or (< (- Y_1) (* 2 (+ X_0 1e-3))) (= Y_0 (/ Y_1 3)))))\n",
        "(assert (or (and (<= 0 X_0 0.1) (= X_1 0.3)) (and (< 0.8 X_0 0.9) (<= 0 X_1 1))))\n",
        "(assert (and (>= X_0 0) (>= X_1 0) (<= (+ X_0 (* 3 X_1)) 1)))\n",
        UNIT_BOX + many,
        "(define-fun f ((x Real)) Real (ite (< x 0) 1 x))\n"
        "(assert (let ((d (- X_0 .5))) (and (<= (+ (* d d) (* X_1 X_1)) 1) (> (f Y_0) (abs d)))))\n",
        "(declare-const h Real)\n(assert (and (>= h X_0) (>= h (- X_0)) (<= (+ h (abs X_1)) 1)))\n",
        "(assert (and (<= -1 (+ X_0 X_1) 1) (<= -1 (- X_0 X_1) 1)))\n",
    ]
    return [(DECLARED + body).encode() for body in bodies]
