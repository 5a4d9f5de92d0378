"""Make the models in this folder, so that the tests need none of the frameworks.

    pip install torch onnxscript             python export.py pytorch pytorch-layers
    pip install scikit-learn skl2onnx        python export.py scikit-learn pipeline
    pip install tensorflow-cpu tf2onnx       python export.py keras keras-layers
    pip install onnxruntime                  python export.py quantised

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
    from_pytorch(models)


def pytorch_layers():
    import torch
    from torch import nn
    from torch.nn import functional

    class Smooth(nn.Module):
        def __init__(self):
            super().__init__()
            self.functions = nn.ModuleList(
                [
                    nn.GELU(),
                    nn.GELU("tanh"),
                    nn.SiLU(),
                    nn.Mish(),
                    nn.ELU(),
                    nn.SELU(),
                    nn.CELU(0.5),
                    nn.Softplus(),
                    nn.Softsign(),
                    nn.Hardswish(),
                ]
            )
            self.first, self.last = nn.Linear(3, 4), nn.Linear(20, 2)

        def forward(self, x):
            z = self.first(x)
            return self.last(functional.glu(torch.cat([f(z) for f in self.functions], 1)))

    def image():
        return nn.Sequential(
            *(nn.Conv2d(1, 4, 2), nn.GroupNorm(2, 4), nn.PixelShuffle(2), nn.InstanceNorm2d(1, affine=True)),
            *(nn.Upsample(scale_factor=1.5, mode="bilinear"), nn.AvgPool2d(3), nn.Flatten(), nn.Linear(4, 2)),
        )

    def transformer():
        block = nn.TransformerEncoderLayer(4, 2, 8, activation="gelu", batch_first=True)
        return nn.Sequential(block, nn.Flatten(), nn.Linear(12, 2))

    class Causal(nn.Module):
        def __init__(self):
            super().__init__()
            self.norm, self.project, self.head = nn.RMSNorm(4, 1e-6), nn.Linear(4, 12), nn.Linear(4, 2)
            self.register_buffer("future", torch.ones(3, 3).triu(1).bool())

        def forward(self, x):
            if torch.jit.is_tracing():  # that exporter lacks RMSNorm
                x = x * torch.rsqrt(x.pow(2).mean(-1, keepdim=True) + 1e-6) * self.norm.weight
            else:
                x = self.norm(x)
            q, k, v = self.project(x)[:, None].chunk(3, dim=-1)
            scores = (q @ k.transpose(-1, -2)).masked_fill(self.future, -torch.inf) / 2
            by_hand = scores.softmax(-1) @ v
            return self.head(
                (by_hand + functional.scaled_dot_product_attention(k, q, v, is_causal=True)).mean((1, 2))
            )

    class Recurrent(nn.Module):
        def __init__(self):
            super().__init__()
            self.lstm = nn.LSTM(2, 2, batch_first=True, bidirectional=True)
            self.gru, self.rnn = nn.GRU(4, 3, batch_first=True), nn.RNN(3, 2, batch_first=True)

        def forward(self, x):
            return self.rnn(self.gru(self.lstm(x)[0])[0])[0][:, -1]

    def embedding():
        return nn.Sequential(nn.Embedding(5, 3), nn.Flatten(), nn.Linear(6, 4), nn.ReLU(), nn.Linear(4, 2))

    models = {
        "smooth": (Smooth, [(3,)], torch.float32),
        "image": (image, [(1, 3, 3)], torch.float32),
        "transformer": (transformer, [(3, 4)], torch.float32),
        "causal": (Causal, [(3, 4)], torch.float32),
        "recurrent": (Recurrent, [(3, 2)], torch.float32),
        "embedding": (embedding, [(2,)], torch.int64),
    }
    from_pytorch(models)


def from_pytorch(models):
    import torch

    def draw(count, shapes, dtype):
        if dtype == torch.int64:
            return tuple(torch.randint(1, 4, (count, *shape)) for shape in shapes)
        return tuple(torch.rand(count, *shape).to(dtype) for shape in shapes)

    for name, (make, shapes, dtype) in models.items():
        torch.manual_seed(0)
        model, whole = make(), dtype == torch.int64
        model(*draw(16, shapes, dtype if whole else torch.float32))  # so that normalisation has statistics
        model, example = model.eval().to(torch.float32 if whole else dtype), draw(1, shapes, dtype)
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


def pipeline():
    from skl2onnx import to_onnx
    from sklearn.compose import make_column_transformer
    from sklearn.impute import SimpleImputer
    from sklearn.linear_model import LogisticRegression
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import OneHotEncoder

    random = np.random.default_rng(0)
    points = np.c_[random.normal(size=(100, 2)), np.arange(1, 101) % 3].astype("float32")
    labels = points.argmax(1)
    points[5::7, 0] = np.nan
    columns = make_column_transformer((SimpleImputer(), [0, 1]), (OneHotEncoder(), [2]))
    model, example = make_pipeline(columns, LogisticRegression()).fit(points, labels), points[:1]
    onnx.save(to_onnx(model, example), HERE / "sklearn_pipeline.onnx")
    record("sklearn_pipeline", [example], [model.predict_proba(example)])


def quantised():
    """The same small network, in each form that onnxruntime's quantiser gives."""
    import onnxruntime
    from onnxruntime import quantization

    random = np.random.default_rng(0)
    model = onnx.parser.parse_model("""
        <ir_version: 9, opset_import: ["": 19]> net (float[1, 1, 3, 3] x) => (float[1, 2] y) {
            c = Conv(x, kernels, offsets)  r = Relu(c)  f = Flatten(r)  h = Gemm(f, first, bias)
            m = MatMul(h, last)  y = Add(m, shift)
        }""")
    shapes = {"kernels": (2, 1, 2, 2), "offsets": 2, "first": (8, 3), "bias": 3, "last": (3, 2), "shift": 2}
    for name, shape in shapes.items():
        model.graph.initializer.append(
            onnx.numpy_helper.from_array(random.normal(0.1, 0.2, shape).astype("f4"), name)
        )
    points = random.random((32, 1, 1, 3, 3), "float32")

    class Calibration(quantization.CalibrationDataReader):
        def __init__(self):
            self.points = iter({"x": point} for point in points)

        def get_next(self):
            return next(self.points, None)

    for form in ("QDQ", "QOperator", "dynamic"):
        onnx.save(model, path := HERE / f"int8_{form.lower()}.onnx")
        if form == "dynamic":
            quantization.quantize_dynamic(path, path, weight_type=quantization.QuantType.QUInt8)
        else:
            quantization.quantize_static(path, path, Calibration(), quantization.QuantFormat[form])
        record(path.stem, [points[0]], onnxruntime.InferenceSession(path).run(None, {"x": points[0]}))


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
    from_keras({"convolutional": convolutional, "dense": dense, "series": series})


def keras_layers():
    import keras
    from keras import layers

    keras.utils.set_random_seed(0)
    vector = keras.Input((3,))
    z = layers.Dense(4)(vector)
    names = ("silu", "mish", "elu", "selu", "softplus", "softsign", "hard_silu")
    exact = (
        0.5 * z * (1 + keras.ops.erf(z / 2**0.5))
    )  # tf2onnx gives no valid ONNX for "gelu", nor for "celu"
    parts = [
        exact,
        keras.ops.gelu(z, approximate=True),
        keras.ops.sin(z),
        *(layers.Activation(name)(z) for name in names),
    ]
    smooth = keras.Model(vector, layers.Dense(2)(keras.ops.glu(layers.Concatenate()(parts))))
    tokens = keras.Input((3, 4))
    x = layers.RMSNormalization()(tokens)
    x = layers.LayerNormalization()(tokens + layers.MultiHeadAttention(2, 2)(x, x, use_causal_mask=True))
    transformer = keras.Model(tokens, layers.Dense(2)(layers.Flatten()(x)))
    normalised = (layers.Conv2D(4, 2), layers.GroupNormalization(2), layers.GroupNormalization(-1))
    resized = (layers.UpSampling2D(interpolation="bilinear"), layers.Flatten(), layers.Dense(2))
    image = keras.Sequential([keras.Input((3, 3, 1)), *normalised, *resized])
    cells = (layers.LSTM(2, return_sequences=True), layers.GRU(2, return_sequences=True, unroll=True))
    recurrent = keras.Sequential([keras.Input((2, 2)), *cells, layers.SimpleRNN(2, unroll=True)])
    lookup = (layers.Embedding(5, 3), layers.Flatten(), layers.Dense(2))
    embedding = keras.Sequential([keras.Input((2,), dtype="int32"), *lookup])
    from_keras(
        {
            "smooth": smooth,
            "transformer": transformer,
            "image": image,
            "recurrent": recurrent,
            "embedding": embedding,
        }
    )


def from_keras(models):
    for name, model in models.items():
        points = np.random.default_rng(0).random((8, *model.input_shape[1:]), "float32")
        points = (1 + 3 * points).astype("int32") if model.inputs[0].dtype == "int32" else points
        model(points, training=True)
        model.export(str(HERE / f"keras_{name}.onnx"), format="onnx")
        record(f"keras_{name}", [points[:1]], [np.asarray(model(points[:1]))])


if __name__ == "__main__":
    for group in sys.argv[1:]:
        globals()[group.replace("-", "_")]()
