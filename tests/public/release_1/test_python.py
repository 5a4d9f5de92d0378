import asyncio
from importlib.resources import files
from pathlib import Path

import numpy as np
import onnx
import pytest

import ggvnn

STRATEGY = {
    "preset": ("M", "I", "R", "S+D", "S+P", "S+D+P"),  # with so few inputs, S is I
    "solver": ("bounds", "reluplex"),
    "split": ("auto", "input", "relu"),
    "initial_splits": (2, 3),
    "initial_timeout": (0.5, float("inf")),
    "splits": (2, 3),
    "timeout_factor": (2, 2.5),
    "restart": (False, True),
    "branching": ("gain", "polarity"),
    "polarity_candidates": (10, 50),
    "direction": ("fixed", "polarity"),
    "propagate": ("never", "before", "always"),
    "propagation_timeout": (0.5, 1),
    "repair_threshold": (2, 3),
    "symbolic_bounds": (False, True),
}


def test_the_package_is_typed_and_loads_lazily(run):
    assert files("ggvnn").joinpath("py.typed").is_file()
    assert run("""python -c 'import ggvnn, sys; print("numpy" in sys.modules)'""") == ["False"]


def test_verify_under_an_event_loop():
    async def main():
        return ggvnn.verify(
            {"f": onnx.load("net.onnx")},
            "float.vnnlib",
            as_real=True,
            jobs=1,
            timeout=50,
            store="mine",
            executor="local",
            max_invocations=0,
            fresh=False,
        )

    result = asyncio.run(main())
    assert isinstance(result, ggvnn.Result) and result.verdict == "sat" and Path("mine").is_dir()
    found = result.counterexample
    assert isinstance(found, ggvnn.Counterexample) and found.tolerance == 0
    assert found.inputs.dtype == np.float32 and found.inputs.shape == (2,) and 1 <= found.inputs[0] <= 2
    assert found.outputs.tolist() == pytest.approx([*np.maximum(found.inputs, 0), -1])
    with pytest.raises(TypeError):
        bool(result)


def test_create_and_force():
    query = ggvnn.create("net.nnet", Path("empty.vnnlib"), raw_units=True)
    assert query.address != ggvnn.create("net.nnet", "empty.vnnlib").address
    assert isinstance(query, ggvnn.Query)
    query.save("query.thunk")
    with pytest.warns(RuntimeWarning):
        result = ggvnn.force(query, jobs=1, timeout=50, store="mine", executor=["local"], max_invocations=0)
    assert (result.verdict, result.counterexample, result.root) == ("unsat", None, query.address)
    assert (result.reason, result.closed) == ("", 1) and result.warnings
    assert 0 < result.seconds < 51 and result.executed > 0
    with pytest.warns(RuntimeWarning):
        again = ggvnn.force("query.thunk", store="mine", fresh=False)
    assert again.verdict == "unsat" and again.executed == 0 < again.cached


@pytest.mark.parametrize("name", STRATEGY)
def test_strategy_is_part_of_the_address(name):
    queries = [ggvnn.create("net.nnet", "holds.vnnlib", **{name: value}) for value in STRATEGY[name]]
    assert len({query.address for query in queries}) == len(queries)


def test_a_flag_overrides_its_preset():
    changed = ggvnn.create("net.nnet", "holds.vnnlib", preset="S", solver="bounds")
    assert changed.address != ggvnn.create("net.nnet", "holds.vnnlib", preset="S").address


def test_file_names_are_no_part_of_the_address():
    networks = ("net.onnx", Path("net.onnx").read_bytes())
    assert len({ggvnn.create(network, "holds.vnnlib").address for network in networks}) == 1


def test_errors():
    assert issubclass(ggvnn.InputError, ggvnn.Error) and issubclass(ggvnn.MachineryError, ggvnn.Error)
    with pytest.raises(ggvnn.InputError):
        ggvnn.create("missing.onnx", "holds.vnnlib")
    with pytest.raises(ggvnn.MachineryError):
        ggvnn.verify("net.nnet", "holds.vnnlib", store=".")  # it holds other files


def test_properties(run):
    x, y = ggvnn.inputs((1, 2)), ggvnn.outputs(3)
    assert isinstance(x, ggvnn.Expression) and (x.shape, y[:2].shape) == ((1, 2), (2,))
    box = x.between(0, [1, 2])
    assert isinstance(y[0] > 0, ggvnn.Condition)
    expected = [
        (ggvnn.always(y[:2].sum() <= 3.5, given=box), "unsat"),
        (ggvnn.always(y[:2].sum() <= 2.5, given=box), "sat"),
        (ggvnn.never(y[1] > 1.5, given=box), "sat"),
        (ggvnn.never(y[1] > 1.5, given=box & (x[0, 1] <= 1)), "unsat"),
        (ggvnn.always((y >= -0.5).any(), given=box), "unsat"),
        (ggvnn.always((y >= -0.5).all(), given=box), "sat"),
        (ggvnn.always((y[0] > 5) | ~(y[2] >= 0), given=box), "unsat"),
        (ggvnn.never((y[0] * 4 + 1) / 2 - y[2] >= 3.4, given=box), "sat"),
        (ggvnn.never((y[0] * 4 + 1) / 2 - y[2] >= 3.6, given=box), "unsat"),
        (ggvnn.always(y @ np.array([1, 0, 2]) < -0.5, given=box), "unsat"),
        (ggvnn.never(y[2] == 0, given=box), "unsat"),
    ]
    for number, (claim, _) in enumerate(expected):
        assert isinstance(claim, ggvnn.Property)
        claim.save(f"{number}.vnnlib")
        assert Path(f"{number}.vnnlib").read_text() == claim.vnnlib
        assert ggvnn.create("net.nnet", claim).address == ggvnn.create("net.nnet", f"{number}.vnnlib").address
    Path("list.csv").write_text("".join(f"net.nnet,{n}.vnnlib,50\n" for n in range(len(expected))))
    verdicts = {row["property"]: row["result"] for row in run("ggvnn batch list.csv --json")["results"]}
    assert verdicts == {f"{number}.vnnlib": verdict for number, (_, verdict) in enumerate(expected)}
