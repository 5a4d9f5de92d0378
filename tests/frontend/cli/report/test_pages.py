"""Reports of real runs, in a real browser."""

import hashlib
import json
from pathlib import Path

import numpy as np
import onnx
import pytest

from ggvnn.api.bundles import find_bundle
from ggvnn.api.result import Margin
from ggvnn.cli import results
from ggvnn.store import open_store
from ggvnn.thunks.reduction import walk
from scripts.benchmarking.report import make_up_search
from scripts.fault_campaign.queries import write_query
from tests.frontend.driving import dense, run, sums, vnnlib

HOSTILE = "<img src=x onerror=alert(1)>&amp;\"'<script>"
PIXELS = """image => {
    const canvas = new OffscreenCanvas(image.naturalWidth, image.naturalHeight).getContext("2d");
    canvas.drawImage(image, 0, 0);
    return [...canvas.getImageData(0, 0, image.naturalWidth, image.naturalHeight).data];
}"""


def ggvnn(*arguments):
    ran = run(*arguments)
    assert ran.status == 0, ran.err
    return ran


@pytest.fixture
def report(show, tmp_path):
    def report(subject):
        ggvnn("report", subject, "-o", tmp_path / "report.html")
        return show(tmp_path / "report.html")

    return report


@pytest.fixture
def created(tmp_path):
    def create(verdict):
        query, thunk = write_query(tmp_path, verdict, margin=0.1), tmp_path / "query.thunk"
        strategy = "--initial-splits", 4, "--initial-timeout", "inf"
        ggvnn("create", query.network, query.property, *strategy, "-o", thunk)
        return thunk

    return create


def test_a_proof_shows_its_verdict_its_splits_and_who_ran_them(report, created):
    thunk = created("unsat")
    assert "no results yet" in report(thunk).inner_text("h1")
    page = report(ggvnn("force", thunk, "--jobs", 1, "--json").json["root"][:12])
    assert "The property holds" in page.inner_text("h1")
    tree, timeline = page.get_by_label("The tree of splits"), page.get_by_label("The workers' timeline")
    split = tree.locator("rect.split").bounding_box()
    parts = [part.bounding_box() for part in tree.locator("rect.unsat").all()]
    assert len({part["y"] for part in parts}) == 1
    for part in parts:
        assert part["y"] > split["y"]
        assert split["x"] <= part["x"] < split["x"] + split["width"]
    assert page.locator("details td", has_text="proved its part").count() == 4
    assert "local/0" in timeline.text_content()
    page.set_viewport_size({"width": 360, "height": 640})
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_an_unfinished_search_says_how_far_it_came(report, created):
    thunk, store = created("unsat"), open_store()
    ggvnn("force", thunk, "--jobs", 1)
    keys = {visit.thunk.function: visit.key for visit in walk(store, find_bundle(str(thunk), store).root)}
    for function in "confirm", "any", "solve":  # one of the four solves
        store.delete("reductions", keys[function])
    page = report(thunk)
    assert "About 75.0% of it is closed" in page.inner_text("header")
    assert page.locator("rect.open").count() == 1


def test_a_counterexample_is_listed_exactly_between_its_bounds(report, created):
    thunk = created("sat")
    found = ggvnn("force", thunk, "--json").json["counterexample"]
    page = report(thunk)
    assert "The property is violated" in page.inner_text("h1")
    for index, value in enumerate(found["inputs"]):
        cells = page.locator(".values tr", has_text=f"X_{index}").locator("td").all_inner_texts()
        assert [float(cells[column]) for column in (1, 2, 4)] == [value, -1, 1]


def test_an_image_is_drawn_beside_its_original_and_its_name_stays_text(report, tmp_path):
    image = np.random.default_rng(0).integers(0, 256, (3, 8, 9)) / 255
    lower, upper = (np.clip(image.ravel() + step, 0, 1) for step in (-0.1, 0.1))
    graph = onnx.helper.make_graph(
        [onnx.helper.make_node("ReduceMean", [HOSTILE], ["mean"])],
        "brightness",
        [onnx.helper.make_tensor_value_info(HOSTILE, onnx.TensorProto.FLOAT, [1, 3, 8, 9])],
        [onnx.helper.make_tensor_value_info("mean", onnx.TensorProto.FLOAT, [1, 1, 1, 1])],
    )
    model, property, thunk = tmp_path / "model.onnx", tmp_path / "brighter.txt", tmp_path / f"{HOSTILE}.thunk"
    onnx.save(
        onnx.helper.make_model(graph, ir_version=8, opset_imports=[onnx.helper.make_opsetid("", 13)]), model
    )
    bounds = "".join(f"x{i} >= {lower[i]}\nx{i} <= {upper[i]}\n" for i in range(image.size))
    property.write_text(f"{bounds}y0 >= {image.mean() + 0.05}\n")
    ggvnn("create", model, property, "-o", thunk)
    found = ggvnn("force", thunk, "--json").json["counterexample"]["inputs"]

    page = report(thunk)
    assert page.locator("img").count() == 3
    for figure, expected in enumerate([image, np.reshape(found, image.shape)]):
        drawn = np.reshape(page.locator("img").nth(figure).evaluate(PIXELS), (8, 9, 4))[..., :3]
        np.testing.assert_allclose(drawn, expected.transpose(1, 2, 0) * 255, atol=0.501)
    assert page.title() == f"{HOSTILE}.thunk: sat"
    assert HOSTILE in page.locator("h3").first.inner_text()


def test_a_batch_has_a_rising_cactus_and_names_that_stay_text(report, tmp_path):
    rows = [
        results.Row("=1+1", "slow", "unsat", 20),
        results.Row(HOSTILE, "</title></svg>\x1b", "sat", 0),
        results.Row("net", "middling", "unsat", 0.3),
        results.Row("net", "broken", "error", 0, reason=HOSTILE),
    ]
    with open(tmp_path / "results.csv", "w", newline="") as file:
        results.write_header(file)
        for row in rows:
            results.write_row(file, row)
    page = report(tmp_path / "results.csv")
    assert page.inner_text("h1") == "3 of 4 instances solved"
    dots = sorted((dot.bounding_box() for dot in page.locator("circle").all()), key=lambda box: box["x"])
    assert len(dots) == 3
    assert dots[0]["y"] > dots[1]["y"] > dots[2]["y"]
    assert page.locator("td:nth-child(2)").all_inner_texts() == [row.network for row in rows]
    assert page.locator("img, script").count() == 0


def test_a_large_search_is_drawn_with_far_fewer_bars_than_steps(report):
    page = report(make_up_search(open_store(), thunks=5000, workers=2).address)
    assert "4,002" in page.inner_text(".figures")
    assert 100 < page.get_by_label("The workers' timeline").locator("rect").count() < 600


def facts(page):
    return dict(zip(*(page.locator(f".facts {x}").all_inner_texts() for x in ("dt", "dd")), strict=True))


def sha256(path):
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


def test_a_page_opens_with_what_was_asked_and_ends_with_the_workers(report, files):
    with open("unsat.vnnlib", "a") as file:
        file.write("(assert (<= (+ X_0 X_1) 1.5))\n(assert (or (<= Y_1 Y_0) (>= Y_1 7)))\n")
    Path("answer.json").write_text(ggvnn("verify", "sums.onnx", "unsat.vnnlib", "--json").out)
    asked = facts(page := report("answer.json"))
    assert "sums.onnx" in asked["Model"] and sha256("sums.onnx") in asked["Model"]
    assert asked["Region"].split("\n") == ["0 ≤ X_0 ≤ 1", "0 ≤ X_1 ≤ 1", "X_0 + X_1 ≤ 1.5"]
    assert asked["Forbidden"].split("\n") == ["all of", "Y_0 ≥ 2.5", "any of", "Y_1 ≤ Y_0", "Y_1 ≥ 7"]
    assert sha256("unsat.vnnlib") in asked["Property"] and "real arithmetic" in asked["What this promises"]
    assert page.locator("h2").last.inner_text() == "The workers"
    assert page.locator("rect.sat").count() == 0  # though an input of the region was looked for, and found


def test_a_batch_names_each_model_with_its_hash(report, files):
    Path("list.csv").write_text("sums.onnx,sat.vnnlib,60\n")
    ggvnn("batch", "list.csv", "-o", "results.csv")
    assert facts(report("results.csv"))["Models"].split() == ["sums.onnx", "SHA-256", sha256("sums.onnx")]


def test_the_curve_of_certified_accuracy_falls_as_its_counts_do(report, files):
    Path(model := f"{HOSTILE}.onnx").write_bytes(dense(np.eye(2)).SerializeToString())
    np.savez("data.npz", x=[[0.3, 0], [0.5, 0], [0.9, 0], [0, 1]], y=[0, 0, 0, 0])
    ran = ggvnn("robust", model, "data.npz", "--labels", "data.npz", "--epsilon", 0.1, 0.2, 0.4, "--json")
    Path("curve.json").write_text(ran.out)
    page = report("curve.json")
    assert page.inner_text("h1") == "Certified accuracy of 25.0% at epsilon 0.4"
    assert facts(page)["Model"].split("\n")[0] == model and sha256(model) in facts(page)["Model"]
    dots = [(x.get_attribute("cx"), x.get_attribute("cy")) for x in page.locator("circle").all()]
    assert dots == [("25.00%", "25.00%"), ("50.00%", "50.00%"), ("100.00%", "75.00%")]
    page.set_viewport_size({"width": 360, "height": 640})
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_each_outputs_range_is_drawn_to_scale(report, files):
    Path("bounds.json").write_text(ggvnn("bounds", "sums.onnx", "unsat.vnnlib", "--json").out)
    page = report("bounds.json")
    assert page.inner_text("h1").startswith("2 of 2 outputs bounded")
    assert sha256("sums.onnx") in facts(page)["Model"] and "0 ≤ X_1 ≤ 1" in facts(page)["Region"]
    for row, truth in zip(page.locator("tbody tr").all(), [(0, 2), (0, 2)], strict=True):
        lower, least, most, upper = map(float, row.locator("td").all_inner_texts()[1:5])
        assert lower <= truth[0] <= least < most <= truth[1] <= upper
    printed = json.loads(Path("bounds.json").read_text())
    printed["bounds"][1] |= {"min": [None, 0.5], "max": [1, 2]}
    Path("bounds.json").write_text(json.dumps(printed))
    page = report("bounds.json")
    whole, part = (bar.bounding_box()["width"] for bar in page.locator("rect.unsat").all())
    assert whole / part == pytest.approx(4, rel=0.02) and page.locator("rect.open").count() == 1
    assert page.inner_text("h1").startswith("1 of 2 outputs bounded")


@pytest.mark.parametrize("text", ["{", "[]", '{"bounds": 3}', '{"counts": {}, "rows": []}', '{"root": null}'])
def test_other_json_is_refused(files, text):
    Path("other.json").write_text(text)
    ran = run("report", "other.json", "-o", "page.html")
    assert ran.status == 2 and "other.json: not what --json prints" in ran.err


def answered(report, *command):
    Path("answer.json").write_text(ggvnn(*command, "--json", "--jobs", 1).out)
    return report("answer.json")


@pytest.mark.parametrize("command", ["verify", "bounds"])
def test_a_run_that_had_no_time_to_read_its_files_is_named_as_such(files, command):
    ran = ggvnn(command, "sums.onnx", "sat.vnnlib", "--timeout", 1e-9, "--json")
    Path("early.json").write_text(ran.out)
    assert "early.json: its time ran out too early" in run("report", "early.json", "-o", "page.html").err


def test_an_input_that_an_equality_gives_is_shown_within_its_own_bounds(report, files):
    Path("plane.vnnlib").write_text(vnnlib("(and (= (+ X_0 (* 2 X_1)) 0.5) (>= Y_0 0.1))"))
    page = answered(report, "verify", "sums.onnx", "plane.vnnlib")
    _, _, least, _, most = page.locator("tr", has_text="X_1").locator("td").all_inner_texts()
    assert (float(least), float(most)) == pytest.approx((0, 0.25), abs=1e-9)


@pytest.mark.parametrize(
    "command", ["verify unsat.vnnlib", "bounds unsat.vnnlib", "robust x.npy --epsilon 0.1 0.2"]
)
def test_a_model_is_named_with_the_hash_of_its_weights_too(report, files, command):
    np.save("x.npy", [0.5, 0.25])
    onnx.save(sums(), "apart.onnx", save_as_external_data=True, location="weights.bin", size_threshold=0)
    name, *rest = command.split()
    model = facts(answered(report, name, "apart.onnx", *rest))["Model"]
    assert all(file in model and sha256(file) in model for file in ("apart.onnx", "weights.bin"))


def test_a_comparison_is_called_vacuous_only_if_it_is(report, files):
    page = answered(report, "compare", "sums.onnx", "sums.onnx", "unsat.vnnlib", "--tolerance", 0.5)
    assert "The property holds" in page.inner_text("h1") and "vacuous" not in page.inner_text("body")
    assert "differs by more than 0.5" in facts(page)["Question"]
    onnx.save(dense([[1, 1], [1, -1]], [[1, 1], [1, -2]]), "other.onnx")
    page = answered(
        report, "compare", "sums.onnx", "other.onnx", "unsat.vnnlib", "--same-class", "--margin", 9
    )
    assert "The proof is vacuous" in page.inner_text("h1")
    assert facts(page)["What this promises"].startswith("Nothing")


def test_the_inputs_that_two_networks_share_take_one_line(report, files):
    onnx.save(dense(np.zeros((40, 1))), "zero.onnx")
    page = answered(report, "compare", "hard.onnx", "zero.onnx", "hard.vnnlib", "--tolerance", 0)
    lines = facts(page)["Region"].split("\n")
    assert lines[2:] == ["X_a[0,0] = X_b[0,0], and so on up to X_a[0,39] = X_b[0,39]"]


def test_the_page_of_a_time_out_says_how_far_it_came(report, files):
    printed, store = ggvnn("verify", "sums.onnx", "unsat.vnnlib", "--json").json, open_store()
    for visit in list(walk(store, find_bundle(printed["root"], store).root))[1:]:
        store.delete("reductions", visit.key)
    margin = Margin(-4.123456, -2.0, 0.5, -8.0, -2.0, 0.5, True, "unlikely", None, False)
    Path("answer.json").write_text(json.dumps(printed | {"margin": vars(margin)}))
    said = facts(report("answer.json"))["How far it came"]
    assert "-4.1235 (-8 in the stored work)" in said and "0.5 (as in the stored work)" in said


def test_the_page_of_a_radius_gives_both_distances(report, files):
    onnx.save(dense(np.eye(2)), "largest.onnx")
    np.save("x.npy", [0.7468, 0.5])
    asked = facts(answered(report, "robust", "largest.onnx", "x.npy", "--radius"))
    assert "x.npy" in asked["Question"] and "Proved within 0.123. Refuted within 0.124." in asked["Distance"]
