import math

import numpy as np
import pytest

from ggvnn.cli.report.batch import batch_page
from ggvnn.cli.report.charts import Span, strip
from ggvnn.cli.report.images import pixel_positions
from ggvnn.cli.report.steps import Step
from ggvnn.cli.report.timeline import elapsed, lanes_of
from ggvnn.cli.report.tree import tree
from ggvnn.cli.results import Row
from ggvnn.store import open_store


def step(outcome="unsat", parent=-1, started=0.0, seconds=1.0):
    return Step("solve", "solve it", 1.0, parent, outcome, "local/0", started, seconds)


@pytest.mark.parametrize(
    ("shape", "picture"),
    [
        ((1, 784, 1), (28, 28, 1)),
        ((1, 1, 20, 30), (20, 30, 1)),
        ((1, 3, 20, 30), (20, 30, 3)),
        ((1, 20, 30, 3), (20, 30, 3)),
        ((3, 1024, 1024), (512, 512, 3)),
        ((1, 5), None),
        ((1, 64), None),
        ((1, 5, 20, 30), None),
        ((), None),
    ],
)
def test_only_a_shape_like_a_pictures_is_drawn_as_one(shape, picture):
    positions = pixel_positions(shape)
    assert (None if positions is None else positions.shape) == picture


def test_a_counterexample_shows_among_a_hundred_thousand_thin_steps():
    edges = np.linspace(0, 900, 100_000).tolist()
    spans = [Span(left, left + 0.005, step("sat" if i == 54321 else "unsat")) for i, left in enumerate(edges)]
    colours = [bar.get("class") for bar in strip(spans, 0, 10)]
    assert colours.count("sat") == 1
    assert len(colours) <= 300


def test_a_very_deep_tree_says_what_it_leaves_out():
    drawn = tree([step("split", parent) for parent in range(-1, 4999)])
    assert "Not drawn: 4,976 steps" in "".join(drawn.itertext())


def test_the_night_between_two_runs_is_left_off_the_timeline():
    lanes = lanes_of([step(started=1e9), step(started=1e9 + 1.5), step(started=1e9 + 40_000)])
    assert [span.left for span in lanes["local/0"]] == [0, 1.5, 2.5]
    assert elapsed(lanes) == 3.5


@pytest.mark.parametrize("times", [[], [0], [math.nan, 1], [math.inf, -1]])
def test_a_batch_of_any_times_has_a_page(times, tmp_path):
    page = batch_page(
        "results.csv", [Row("net", "prop", "sat", seconds) for seconds in times], open_store(tmp_path)
    )
    assert page.count("<circle") == len(times)
