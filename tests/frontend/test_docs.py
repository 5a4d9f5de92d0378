"""The manual's examples run, and the reference lists what there is.

A `python` block is executed. In a `console` block, each `$ ggvnn` command must succeed and begin its output
with the lines below it, in which `...` stands for anything.
"""

import re
import shlex
from pathlib import Path

import pytest

import ggvnn
from ggvnn import cli
from ggvnn.cli.results import COLUMNS
from tests.frontend.driving import GGVNN, ROOT, run, spawn

REFERENCE = (ROOT / "docs/reference.md").read_text()
FLAG = r"(?<![\w-])--[a-z][a-z-]+"


def follow(page, loosely=False):
    """Returns how many examples there were.

    Followed `loosely`, only the first line of output counts, and a command on the reader's own files
    is only parsed.
    """
    names, count, text = {}, 0, (ROOT / page).read_text()
    for language, block in re.findall(r"^```(python|console)\n(.*?)^```", text, re.M | re.S):
        if language == "python":
            exec(compile(block, page, "exec"), names)
            count += 1
        for command, shown in re.findall(r"^\$ (?:\S*/)?ggvnn (.*)\n((?:[^$].*\n)*)", block, re.M):
            name, *rest = shlex.split(command, comments=True)
            if loosely and rest and "." in rest[0] and not Path(rest[0]).exists():
                cli.parser_for(name).parse_args(rest)
            else:
                assert_prints(spawn(GGVNN, name, *rest), shown.splitlines()[: 1 if loosely else None])
            count += 1
    return count


def assert_prints(ran, lines):
    assert ran.status == 0, ran.err
    pattern = "".join(re.escape(line).replace(r"\.\.\.", ".*") + "\n" for line in lines)
    assert re.match(pattern, ran.out), ran.out


@pytest.mark.parametrize("page", ["docs/tutorial.md"])
def test_the_examples_run_as_written(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert follow(page) >= 10


def test_the_readmes_examples_run_as_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if "```console" not in (ROOT / "README.md").read_text():
        pytest.skip("the README has no example")
    assert follow("README.md", loosely=True) > 0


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
