"""A verifier for neural networks.

    result = ggvnn.verify("model.onnx", "property.vnnlib", timeout=60)
    print(result.verdict, result.counterexample)

The names in `__all__` are public, and nothing else is. Each is imported when it is first used.
"""

TYPE_CHECKING = False  # type checkers take it for true, and `typing` is slow to import
if TYPE_CHECKING:
    from .api.accuracy import Accuracy, robust
    from .api.bounding import Bounds, bounds
    from .api.checking import check
    from .api.comparing import compare
    from .api.errors import Error, InputError, MachineryError
    from .api.expressions import Condition, Expression, Property, always, inputs, never, outputs
    from .api.result import Counterexample, Result
    from .api.verifying import Query, create, force, verify

__version__ = "0.1.0"

__all__ = [
    "Accuracy",
    "Bounds",
    "Condition",
    "Counterexample",
    "Error",
    "Expression",
    "InputError",
    "MachineryError",
    "Property",
    "Query",
    "Result",
    "always",
    "bounds",
    "check",
    "compare",
    "create",
    "force",
    "inputs",
    "never",
    "outputs",
    "robust",
    "verify",
]

_MODULES = {
    "accuracy": "Accuracy robust",
    "bounding": "Bounds bounds",
    "checking": "check",
    "comparing": "compare",
    "errors": "Error InputError MachineryError",
    "expressions": "Condition Expression Property always inputs never outputs",
    "result": "Counterexample Result",
    "verifying": "Query create force verify",
}

if not TYPE_CHECKING:  # or a misspelt name would pass the type checker

    def __getattr__(name):
        from importlib import import_module

        for module, names in _MODULES.items():
            if name in names.split():
                return getattr(import_module(f"ggvnn.api.{module}"), name)
        raise AttributeError(f"module 'ggvnn' has no attribute {name!r}")

    def __dir__():
        return [*__all__, "__version__"]
