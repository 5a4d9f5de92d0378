import pytest

from ggvnn.solver.networks.first_example import for_first_example
from ggvnn.solver.networks.selfcheck import self_check
from ggvnn.solver.properties.formula import And, Atom, Property
from tests.solver.networks.graphs import assert_matches_original, dense, model, op, w, x


def naming(*variables):
    return Property("p", "VNN-LIB 1.0", And(tuple(Atom(((v, 1),), "<=", 0) for v in variables)))


def classifier(batch):
    features = op("Relu", op("Conv", x(batch, 1, 4, 4), w(2, 1, 3, 3), w(2), pads=[1] * 4), name="a")
    pooled = op("Flatten", op("MaxPool", features, kernel_shape=[2, 2], strides=[2, 2]))
    joined = op("Concat", pooled, x(batch, 2), axis=1)
    return model(op("Tanh", dense(joined, 10, 1)), op("Softmax", dense(joined, 10, 3)), hidden=["H:a"])


def test_a_property_about_one_example_gets_the_model_for_one():
    fitted, single = for_first_example(classifier(5), naming(("X", 17), ("Y", 3), ("H:a", 31))), classifier(1)
    assert fitted.network.activations.nonlinear.sum() == single.network.activations.nonlinear.sum()
    assert (fitted.input_shapes, fitted.output_shapes) == (single.input_shapes, single.output_shapes)
    assert fitted.softmax_groups == single.softmax_groups
    assert_matches_original(fitted)
    self_check(fitted)


@pytest.mark.parametrize("variable", [("X", 18), ("Y", 4), ("H:a", 32)])
def test_a_property_that_names_another_example_gets_the_whole_batch(variable):
    whole = classifier(5)
    assert for_first_example(whole, naming(variable)) is whole


ROWS = x(3, 2)


@pytest.mark.parametrize(
    "term",
    [op("Sub", ROWS, op("ReduceMean", ROWS, [0])), op("MatMul", w(3, 3), ROWS), op("Softmax", ROWS, axis=0)],
)
def test_an_axis_along_which_rows_mix_is_no_batch(term):
    whole = model(term)
    assert for_first_example(whole, naming(("X", 0), ("Y", 0))) is whole
