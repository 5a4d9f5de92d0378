"""Make the models in this folder, so that the tests need none of the frameworks.

    pip install torch onnxscript scikit-learn skl2onnx    python export.py pytorch scikit-learn
    pip install tensorflow-cpu tf2onnx                    python export.py keras

Beside each model goes one input, and the output that the framework itself computes for it.
"""

import json
import sys
from pathlib import Path

import numpy as np
import onnx

HERE = Path(__file__).parent


def record(name, inputs, outputs):
    """Save the example, and clear the exporter's notes, which hold paths and stack traces."""
    path = HERE / f"{name}.onnx"
    model = onnx.load(path, load_external_data=False)
    graph = model.graph
    for part in (
        model,
        graph,
        *graph.node,
        *graph.input,
        *graph.output,
        *graph.value_info,
        *graph.initializer,
    ):
        part.ClearField("doc_string")
        part.ClearField("metadata_props")
    path.write_bytes(model.SerializeToString())
    weights = HERE / f"{name}.onnx.data"
    if weights.exists() and not weights.stat().st_size:
        weights.unlink()
    example = {"inputs": inputs, "outputs": outputs}
    flat = {key: [float(n) for array in arrays for n in np.ravel(array)] for key, arrays in example.items()}
    path.with_suffix(".json").write_text(json.dumps(flat) + "\n")


def pytorch():
    import torch
    from torch import nn
    from torch.nn import functional

    class Residual(nn.Module):
        def __init__(self):
            super().__init__()
            self.stem = nn.Sequential(
                nn.Conv2d(2, 4, 3, padding=1), nn.BatchNorm2d(4), nn.ReLU(), nn.MaxPool2d(2)
            )
            self.branch = nn.Sequential(
                nn.BatchNorm2d(4), nn.ReLU6(), nn.Conv2d(4, 4, 3, padding=1, groups=2)
            )
            self.head = nn.Linear(4, 3)

        def forward(self, image):
            x = self.stem((image - 0.5) / 0.25)
            x = functional.adaptive_avg_pool2d(functional.relu(x + self.branch(x)), 1)
            return functional.log_softmax(self.head(x.view(x.size(0), -1)), dim=1)

    class Controller(nn.Module):
        def __init__(self):
            super().__init__()
            self.trunk, self.actor, self.critic = nn.Linear(5, 64), nn.Linear(32, 2), nn.Linear(32, 1)
            self.relu = nn.PReLU(32)

        def forward(self, state, goal):
            left, right = self.trunk(torch.cat([state, goal - state[:, :2]], 1)).chunk(2, dim=1)
            action = self.actor(functional.leaky_relu(left)).tanh().clamp(-0.9, 0.9)
            return action, self.critic(self.relu(right)).abs().squeeze(-1)

    def decoder():
        return nn.Sequential(
            *(nn.Linear(3, 8), nn.ReLU(), nn.Unflatten(1, (2, 2, 2)), nn.ConvTranspose2d(2, 2, 2, stride=2)),
            *(nn.ReLU(), nn.Upsample(scale_factor=2), nn.ReflectionPad2d(1), nn.Conv2d(2, 1, 3)),
            *(nn.AvgPool2d(4), nn.Sigmoid()),
        )

    def dense():
        return nn.Sequential(
            nn.Flatten(), nn.Linear(4, 8), nn.BatchNorm1d(8), nn.ReLU(), nn.Dropout(), nn.Linear(8, 2)
        )

    def convolutional():
        return nn.Sequential(nn.Conv1d(1, 2, 3), nn.ReLU(), nn.AvgPool1d(2), nn.Flatten(), nn.Linear(4, 2))

    models = {
        "dense": (dense, [(2, 2)], torch.float32),
        "half": (dense, [(2, 2)], torch.float16),
        "double": (convolutional, [(1, 6)], torch.float64),
        "residual": (Residual, [(2, 6, 6)], torch.float32),
        "controller": (Controller, [(3,), (2,)], torch.float32),
        "decoder": (decoder, [(3,)], torch.float32),
    }
    for name, (make, shapes, dtype) in models.items():
        torch.manual_seed(0)
        model = make()
        model(*(torch.rand(16, *shape) for shape in shapes))  # so that normalisation has statistics
        model = model.eval().to(dtype)
        example = tuple(torch.rand(1, *shape).to(dtype) for shape in shapes)
        with torch.no_grad():
            result = model(*example)
        names = [f"input{i}" for i in range(len(shapes))]
        batched = {"dynamo": False, "input_names": names, "dynamic_axes": {n: {0: "batch"} for n in names}}
        for exporter, options in (("torchscript", batched), ("dynamo", {"dynamo": True})):
            torch.onnx.export(model, example, HERE / f"pytorch_{exporter}_{name}.onnx", **options)
            outputs = result if isinstance(result, tuple) else [result]
            record(f"pytorch_{exporter}_{name}", [t.numpy() for t in example], [t.numpy() for t in outputs])


def scikit_learn():
    from skl2onnx import to_onnx
    from sklearn.neural_network import MLPClassifier, MLPRegressor
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import MinMaxScaler, StandardScaler

    points = np.random.default_rng(0).normal(size=(100, 3))
    settings = {"hidden_layer_sizes": (8, 8), "random_state": 0, "max_iter": 2000}
    labels = np.array(["stop", "go", "wait"])[points.argmax(1)]
    models = {
        "regressor": (make_pipeline(StandardScaler(), MLPRegressor(**settings)), points.prod(1), "float32"),
        "double": (make_pipeline(MinMaxScaler(), MLPRegressor(**settings)), points[:, :2] ** 2, "float64"),
        "classifier": (make_pipeline(StandardScaler(), MLPClassifier(**settings)), labels, "float32"),
        "binary": (MLPClassifier(activation="tanh", **settings), (points[:, 0] > 0).astype(int), "float32"),
    }
    for name, (model, targets, dtype) in models.items():
        model.fit(points, targets)
        example = points[:1].astype(dtype)
        onnx.save(to_onnx(model, example), HERE / f"sklearn_{name}.onnx")
        predict = model.predict_proba if hasattr(model, "predict_proba") else model.predict
        record(f"sklearn_{name}", [example], [predict(example)])


def keras():
    import keras
    from keras import layers

    keras.utils.set_random_seed(0)
    image = keras.Input((6, 6, 2))
    x = layers.Conv2D(4, 3, padding="same", activation="relu")(layers.Rescaling(2.0, -1.0)(image))
    x = layers.BatchNormalization()(layers.MaxPooling2D()(x))
    x = layers.ReLU(6.0)(x + layers.DepthwiseConv2D(3, padding="same")(x))
    x = layers.AveragePooling2D(2)(layers.ZeroPadding2D(((0, 1), (1, 0)))(x))
    convolutional = keras.Model(image, layers.Dense(3, activation="softmax")(layers.Flatten()(x)))
    normalise = layers.BatchNormalization()
    hidden = (layers.Dense(8), layers.LeakyReLU(), layers.Dropout(0.5), layers.Dense(4, activation="relu"))
    dense = keras.Sequential([keras.Input((3,)), normalise, *hidden, layers.Dense(2)])
    sequence = (layers.Conv1D(3, 2, activation="relu"), layers.Dense(3), layers.GlobalAveragePooling1D())
    series = keras.Sequential([keras.Input((5, 2)), *sequence, layers.Dense(1, activation="sigmoid")])
    for name, model in {"convolutional": convolutional, "dense": dense, "series": series}.items():
        points = np.random.default_rng(0).random((8, *model.input_shape[1:]), "float32")
        model(points, training=True)
        model.export(str(HERE / f"keras_{name}.onnx"), format="onnx")
        record(f"keras_{name}", [points[:1]], [np.asarray(model(points[:1]))])


if __name__ == "__main__":
    for framework in sys.argv[1:]:
        {"pytorch": pytorch, "scikit-learn": scikit_learn, "keras": keras}[framework]()
