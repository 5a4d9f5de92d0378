"""The frozen list of what the release made public. The programs' source must use all of it."""

import ast
import re
from pathlib import Path

import pytest

READING = "--as-real --raw-units"
RUN = "--jobs --timeout --store --executor --max-invocations --fresh --json --expect --quiet"
STRATEGY = """--preset --solver --split --initial-splits --initial-timeout --splits --timeout-factor
    --no-restart --branching --polarity-candidates --direction --propagate --propagation-timeout
    --repair-threshold --no-symbolic-bounds"""

# Each word must be on a command line with its heading.
FLAGS = {
    "ggvnn": "--help --version --name",
    "python -m ggvnn": "--version",
    "ggvnn demo": "--jobs --store --save",
    "ggvnn verify": f"{READING} {RUN} {STRATEGY} --restart --symbolic-bounds --network --result-file",
    "ggvnn create": f"{READING} {STRATEGY} -o --output --store",
    "ggvnn force": f"{RUN} --result-file",
    "ggvnn describe": "--store --json",
    "ggvnn batch": f"{READING} {RUN} {STRATEGY} -o --output",
    "ggvnn robust": f"""{RUN} {STRATEGY} --raw-units
        --epsilon --range --label --target --save-property --radius""",
    "ggvnn check": f"{READING} --network --json",
    "ggvnn report": "-o --output --store",
    "ggvnn store info": "--store",
    "ggvnn store fsck": "--store --repair",
    "ggvnn store gc": "--store --max-size --max-age --dry-run",
    "ggvnn store export": "--store -o --output",
    "ggvnn store import": "--store",
    "ggvnn supports": """--onnx-opset-versions --onnx-element-types --onnx-operators --vnnlib-versions
        --hidden-node-theories --multiple-input-output-theories --multiple-network-theories
        --multiple-node-comparison-theories --arithmetic-complexity-theories
        --optimised-disjunctive-reasoning --serialise-assignments""",
    "v1": "prepare_instance.sh run_instance.sh",
}
# Each word must be in a program with its heading. `[key]` is read, `.name` used, and `name=` passed.
NAMES = {
    "ggvnn verify": """sat unsat unknown timed-out status=1 status=2 status=3 130
        [result] [counterexample] [inputs] [outputs] [seconds] [thunks] [executed] [cached] [root] [tolerance]
        [reason] [warnings] [closed] [lambda] [calls] [gb_seconds] [unreported]
        GGVNN_STORE XDG_CACHE_HOME NO_COLOR local ssh lambda s3 worker""",
    "--result-file": "sat unsat unknown timeout error",
    "ggvnn describe": """[root] [function] [description] [result] [closed] [thunks] [done] [open] [seconds]
        [network] [property]""",
    "ggvnn batch": "[results] [counts] [seconds] error",
    "ggvnn batch .DictReader": "[network] [property] [result] [seconds] [executed] [cached] [root] [reason]",
    "ggvnn robust": "[label] [radius] [certified] [refuted]",
    "ggvnn check": "valid invalid [valid] [reason] [inputs] [outputs] [tolerance]",
    "v1": "GGVNN install_tool.sh",
    ".verify": """jobs= timeout= store= executor= max_invocations= fresh= as_real= .Result .Counterexample
        .inputs .outputs .tolerance .Error .InputError .MachineryError""",
    ".force": """jobs= timeout= store= executor= max_invocations= fresh= .verdict .counterexample .reason
        .warnings .closed .seconds .executed .cached .root""",
    ".create": """.Query .address .save raw_units= preset solver split initial_splits initial_timeout splits
        timeout_factor restart branching polarity_candidates direction propagate propagation_timeout
        repair_threshold symbolic_bounds
        M I R S S+D S+P S+D+P bounds reluplex auto input relu gain polarity fixed never before always inf""",
    ".Expression": """.inputs .outputs .shape .sum .between Add Sub Mult Div MatMult Lt LtE Gt GtE
        .Condition .all .any BitAnd BitOr Invert .always .never given= .Property .save .vnnlib""",
    "ggvnn.verify": "dask Client",
    "lambda": "ggvnn.executors.aws_lambda.handler",
    "ggvnn.functions": "ggvnn.thunks.registry register ggvnn.thunks.thunk Extension Function Thunk Value",
}


def words(tree, scope):
    """What a piece of code uses, with the tables, fixtures and variables that it names."""
    found = set()
    for node in ast.walk(tree):
        match node:
            case ast.Name(name) if name in scope:
                found |= words(scope[name], {other: scope[other] for other in scope.keys() - {name}})
            case ast.Subscript(slice=ast.Constant(key)):
                found.add(f"[{key}]")
            case ast.Constant(value):
                found.update(re.findall(r"[\w.+-]+", str(value)))
            case ast.Attribute(attr=name):
                found.add(f".{name}")
            case ast.keyword(name, value):
                found |= {f"{name}=", f"{name}={ast.unparse(value)}"}
            case ast.ImportFrom(module, names):
                found.update(f"{module}.{alias.name}" for alias in names)
            case ast.operator() | ast.unaryop() | ast.cmpop():
                found.add(type(node).__name__)
    return found


def definitions(body):
    named = {node.name: node for node in body if isinstance(node, ast.FunctionDef | ast.ClassDef)}
    return named | {ast.unparse(node.targets[0]): node.value for node in body if isinstance(node, ast.Assign)}


@pytest.fixture(scope="module")
def used():
    """The words of each command line, and of each program."""
    lines, programs = [], []
    for path in set(Path(__file__).parent.glob("test_*.py")) - {Path(__file__)}:
        module = definitions(ast.parse(path.read_text()).body)
        for test in (node for name, node in module.items() if name.startswith("test_")):
            programs.append(words(test, module))
            local = {name: node for name, node in definitions(test.body).items() if is_text(node)}
            cases = {mark.args[0].value: mark.args[1] for mark in test.decorator_list}
            for node in ast.walk(test):
                match node:
                    case ast.Call(ast.Name("run"), [line]):
                        lines.append(words(line, module | local | cases))
    return {"lines": lines, "programs": programs}


def is_text(node):
    return isinstance(node, ast.Constant | ast.JoinedStr)


@pytest.mark.parametrize(("public", "where"), [(FLAGS, "lines"), (NAMES, "programs")], ids=["flags", "names"])
def test_everything_public_is_used(used, public, where):
    missing = [
        f"{heading}: {word}"
        for heading, listed in public.items()
        for word in listed.split()
        if not any({*heading.split(), word} <= found for found in used[where])
    ]
    assert missing == []
