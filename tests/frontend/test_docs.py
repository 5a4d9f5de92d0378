"""The manual's examples run, its links lead somewhere, and the reference lists what there is.

A `python` block is executed. In a `console` block, each `$ ggvnn` command must succeed and begin its output
with the lines below it, in which `...` stands for anything.
"""

import re
import shlex
import shutil
from pathlib import Path

import pytest

import ggvnn
from ggvnn import cli
from ggvnn.cli.results import COLUMNS
from tests.frontend.driving import ROOT, run
from tests.test_imports import FLOORS

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
REFERENCE = (ROOT / "docs/reference.md").read_text()
RECIPES = dict(x.split("\n", 1) for x in (ROOT / "docs/recipes.md").read_text().split("\n## ")[1:])
FLAG = r"(?<![\w-])--[a-z][a-z-]+"


def examples(text):
    return re.findall(r"^```(python|console)\n(.*?)^```", text, re.M | re.S)


def follow(text):
    assert examples(text)
    for language, block in examples(text):
        assert block.count("\n") <= 10
        if language == "python":
            exec(block, {})
        else:
            for step in f"\n{block}".split("\n$ ")[1:]:
                type_in(*step.splitlines())


def type_in(line, *shown):
    command, _, file = line.partition(" > ")
    program, *arguments = shlex.split(command)
    ran = run(*arguments)
    assert (program, ran.status) == ("ggvnn", 0) and "warning" not in ran.err, ran.err
    if file:
        Path(file).write_text(ran.out)
    pattern = "".join(re.escape(line).replace(r"\.\.\.", ".*") + "\n" for line in shown)
    assert re.match(pattern, ran.out, re.S), ran.out


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    assert run("demo", "--save", folder).status == 0
    return folder


@pytest.fixture
def beside_demo(demo, tmp_path, monkeypatch):
    shutil.copytree(demo, tmp_path / "demo")
    monkeypatch.chdir(tmp_path)


def test_the_readmes_example_runs_as_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    follow(PAGES[0].read_text())


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("title", [title for title in RECIPES if title != "Other machines"])
def test_a_recipe_runs_as_written_and_alone(title, beside_demo):
    follow(RECIPES[title])


def test_the_recipe_for_other_machines_names_real_flags_and_files(beside_demo):
    name, *rest = shlex.split(re.search(r"^ggvnn (.*)", RECIPES["Other machines"], re.M)[1])
    args = cli.parser_for(name).parse_args(rest)
    assert len(args.executor) == 2 and all(Path(file).exists() for file in args.files)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_to_a_file_and_a_heading(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / (file or page.name)
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]


def test_the_architecture_lists_the_rooms_floor_by_floor():
    rows = re.findall(r"^\| (`.*?) \|", (ROOT / "docs/architecture.md").read_text(), re.M)[: len(FLOORS)]
    rooms = [re.findall(r"`(?:frontend/)?([\w/]+?)(?:/|\.py)`", row) for row in rows]
    assert [[room.replace("/", ".") for room in floor] for floor in rooms] == FLOORS


def test_the_reference_lists_exactly_the_commands_and_flags_that_exist():
    actions = re.findall(r"^    (\w+)  ", run("store", "--help").out, re.M)
    helps = [[], *([command] for command in cli.COMMANDS), *(["store", action] for action in actions)]
    flags = {flag for words in helps for flag in re.findall(FLAG, run(*words, "--help").out)}
    assert set(re.findall(FLAG, REFERENCE)) == flags
    assert set(re.findall(r"^### ([a-z]+)$", REFERENCE, re.M)) == set(cli.COMMANDS)
    assert len(actions) == 5 and all(f"| `{action}" in REFERENCE for action in actions)


def test_the_reference_lists_every_public_name_json_key_and_column(files):
    python = REFERENCE.partition("\n## Python\n")[2]
    first_cells = " ".join(re.findall(r"^\| (`.*?) \|", python, re.M))
    assert sorted(re.findall(r"(?<!\S)`(\w+)", first_cells)) == sorted(ggvnn.__all__)
    assert all(f"`.{field}`" in python for field in vars(ggvnn.Result("unsat")))
    keys = run("verify", "hard.onnx", "hard.vnnlib", "--timeout", 1e-6, "--json").json
    assert all(f"`{key}`" in REFERENCE for key in [*keys, *COLUMNS])


@pytest.mark.parametrize(
    "command",
    [
        "robust demo/controller.nnet demo/state.csv --epsilon 1 --radius",
        "robust demo/controller.nnet demo/state.csv --epsilon 1 2",
        "bounds demo/controller.nnet demo/brakes.vnnlib --gap 10",
        "compare demo/controller.nnet demo/rounded.nnet demo/brakes.vnnlib --tolerance 0",
    ],
)
def test_the_reference_lists_the_json_keys_of_each_question(command, beside_demo):
    printed = run(*command.split(), "--raw-units", "--json").json
    inner = [*printed.get("rows", ()), *(printed.get(key, {}) for key in ("counts", "radius", "difference"))]
    assert [key for part in (printed, *inner) for key in part if f"`{key}`" not in REFERENCE] == []
