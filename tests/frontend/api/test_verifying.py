import asyncio
import os
import sys
from pathlib import Path

import numpy as np
import pytest

import ggvnn
from ggvnn.api.verifying import Options
from ggvnn.solver.search.strategy import Strategy
from tests.frontend.driving import run, spawn, sums, vnnlib

pytestmark = pytest.mark.usefixtures("files")


def test_a_model_in_memory_is_the_same_query_as_its_file_on_the_command_line():
    result = ggvnn.verify(sums(), Path("sat.vnnlib"), jobs=1, timeout=60, store=Path("mine"))
    inputs, outputs = result.counterexample.inputs, result.counterexample.outputs
    assert (result.verdict, inputs.dtype, inputs.shape) == ("sat", np.float32, (2,)) and outputs[0] >= 1.5
    answer = run("verify", "sums.onnx", "sat.vnnlib", "--store", "mine", "--json").json
    assert answer["counterexample"] == {"inputs": inputs.tolist(), "outputs": outputs.tolist()}
    assert (answer["root"], answer["thunks"]["executed"]) == (result.root, 0)


def test_a_created_query_can_be_saved_and_forced_under_a_running_event_loop():
    x, y = ggvnn.inputs(2), ggvnn.outputs(2)
    query = ggvnn.create("sums.onnx", ggvnn.always(y[0] < 2.5, given=x.between(0, 1)), initial_splits=2)
    query.save("q.thunk")

    async def notebook_cell():
        return ggvnn.force(query, executor=["local?jobs=1", "local?jobs=1"])

    first, again = asyncio.run(notebook_cell()), ggvnn.force("q.thunk")
    assert (first.verdict, first.counterexample, first.root) == ("unsat", None, query.address)
    assert (again.verdict, again.executed) == ("unsat", 0)


def test_a_script_needs_no_main_guard_and_keeps_its_environment():
    Path("script.py").write_text(
        "import os, sys\n"
        "before, modules = dict(os.environ), set(sys.modules)\n"
        "import ggvnn\n"
        "print(set(sys.modules) - modules)\n"
        "print(ggvnn.verify('sums.onnx', 'sat.vnnlib', jobs=2).verdict, before == dict(os.environ))\n"
    )
    plain = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
    assert spawn(sys.executable, "script.py", env=plain) == (0, "{'ggvnn'}\nsat True\n", "")


def test_running_out_of_time_is_a_verdict_and_no_result_passes_for_true():
    result = ggvnn.verify("hard.onnx", "hard.vnnlib", timeout=0.1)
    assert (result.verdict, result.counterexample) == ("timed-out", None)
    with pytest.raises(TypeError, match="verdict"):
        assert result


def test_a_vacuous_proof_warns():
    Path("void.vnnlib").write_text(vnnlib("(>= Y_0 0)", low=1, high=0))
    with pytest.warns(RuntimeWarning, match="vacuous") as warned:
        assert ggvnn.verify("sums.onnx", "void.vnnlib").verdict == "unsat"
    assert warned[0].filename == __file__


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda: ggvnn.verify("missing.onnx", "sat.vnnlib"), "no such file"),
        (lambda: ggvnn.verify(object(), "sat.vnnlib"), "ONNX"),
        (lambda: ggvnn.verify({"layer.weight": np.zeros(2)}, "sat.vnnlib"), "ONNX"),
        (lambda: ggvnn.verify(b"", "sat.vnnlib"), "the network"),
        (lambda: ggvnn.verify("sums.onnx", ggvnn.outputs(2)[0] > 1), "ggvnn.always"),
        (lambda: ggvnn.verify("sums.onnx", "sat.vnnlib", job=2), "'job'"),
        (lambda: ggvnn.verify("sums.onnx", "sat.vnnlib", jobs=1.5), "jobs"),
        (lambda: ggvnn.verify("sums.onnx", "sat.vnnlib", timeout="9"), "timeout"),
        (lambda: ggvnn.verify("sums.onnx", "sat.vnnlib", executor=3), "Dask client"),
        (lambda: ggvnn.create("sat.vnnlib", "sums.onnx"), "swapped"),
        (lambda: ggvnn.create("sums.onnx", "sat.vnnlib").save("nowhere/q.thunk"), "cannot be written"),
        (lambda: ggvnn.force("sums.onnx"), "not a .thunk file"),
        (lambda: ggvnn.force(None), "a query or a path"),
    ],
)
def test_bad_input_raises_an_input_error(call, said):
    with pytest.raises(ggvnn.InputError, match=said):
        call()


def test_a_broken_store_raises_a_machinery_error_of_the_same_family():
    with pytest.raises(ggvnn.Error) as raised:
        ggvnn.verify("sums.onnx", "sat.vnnlib", store="sums.onnx")
    assert type(raised.value) is ggvnn.MachineryError


def test_every_public_name_is_the_thing_of_that_name_and_the_typed_options_are_complete():
    assert [getattr(ggvnn, name).__name__ for name in ggvnn.__all__] == ggvnn.__all__
    assert not hasattr(ggvnn, "Session")
    assert Options.__annotations__.keys() == {"as_real", "raw_units", "preset", *vars(Strategy())}
