"""The checker keeps the defaults of attributes itself, so they are held against ONNX's own schemas."""

from inspect import signature

import onnx
import pytest

from ggvnn.checker.operators import RULES

BY_OPSET = {
    ("Softmax", "axis"),
    ("LogSoftmax", "axis"),
    ("Clip", "min"),
    ("Clip", "max"),
}  # worked out in the rule
IGNORED = {("Dropout", "ratio"), ("Cast", "round_mode")}


@pytest.mark.parametrize("operator", RULES)
def test_each_default_is_the_specifications_in_every_opset(operator):
    ours = {name: parameter.default for name, parameter in signature(RULES[operator]).parameters.items()}
    schemas = [x for x in onnx.defs.get_all_schemas_with_history() if (x.name, x.domain) == (operator, "")]
    assert schemas
    for schema in schemas:
        for name, attribute in schema.attributes.items():
            if attribute.default_value.type and name in ours and (operator, name) not in BY_OPSET | IGNORED:
                value = onnx.helper.get_attribute_value(attribute.default_value)
                assert ours[name] == (value.decode() if isinstance(value, bytes) else value), name
