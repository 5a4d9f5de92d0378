from tests.fuzz.properties import NUMBERS, run

__all__ = ["WORDS", "run", "seeds"]

WORDS = [
    *NUMBERS,
    b" <= ",
    b" >= ",
    b" = ",
    b" +x0",
    b" -2y1",
    b" h_2_1",
    b" h_0_0",
    b"*",
    b"//",
    b"\xff\xfe",
]


def seeds():
    box = "x0 >= 0\nx0 <= 1\nx1 >= -0.5\nx1 <= 1e-1\n"
    return [
        (box + "+y0 -2y1 <= 0\nh_2_1 >= 0.9\n").encode(),
        (box + "Y0 - 0.5 * y1 + 1 = x0  // note\n").encode("utf-16"),
        b"x0>=0\r\nx1 > 0\r\n+x0 +3x1 < 1\r\n",
    ]
