"""Random ONNX graphs. onnxruntime decides which nodes are valid, and what they compute."""

import numpy as np
import onnxruntime
from onnx import TensorProto, helper, numpy_helper

OPSETS = (7, 9, 10, 11, 13, 14, 17, 18, 19, 21)
PROBES = 6


class RandomGraph:
    """Grows node by node. `values` holds every tensor's value at each of the `PROBES` inputs."""

    def __init__(self, random):
        self.random = random
        self.opset = self.choose(OPSETS)
        self.nodes, self.weights, self.values = [], [], {}
        self.inputs = [f"in{9 - k}" for k in range(self.choose([1, 1, 2, 3]))]
        for name in self.inputs:
            shape = [self.choose([1, 2, 3]) for _ in range(self.choose([0, 1, 2, 2, 3, 3, 3, 4]))]
            if len(shape) > 2 and self.flip():
                shape[2:] = random.permutation([self.choose(range(4, 10)), 1][: len(shape) - 2])
            self.values[name] = np.float32(random.normal(size=(PROBES, *shape)) * 2)
        self.last = self.inputs[0]
        for _ in range(self.choose(range(1, 7))):
            self.grow()

    def choose(self, options):
        return options[self.random.integers(len(options))]

    def flip(self):
        return int(self.random.integers(2))

    def grow(self):
        for _ in range(20):
            nodes, weights = len(self.nodes), len(self.weights)
            name = self.choose(_MAKERS)(self, self.last, self.values[self.last].shape[1:])
            try:
                value = self.run(name, self.observations())
            except Exception:  # The node is not valid.
                value = np.zeros(0)
            if 0 < value.size <= 200 * PROBES and (np.abs(value) < 1e3).all():
                self.values[name], self.last = value, name
                return
            del self.nodes[nodes:], self.weights[weights:]

    def observations(self):
        return np.hstack([self.values[name].reshape(PROBES, -1) for name in self.inputs])

    def model(self, output=None):
        inputs = [
            helper.make_tensor_value_info(name, TensorProto.FLOAT, self.values[name].shape[1:])
            for name in self.inputs
        ]
        result = helper.make_tensor_value_info(output or self.last, TensorProto.FLOAT, None)
        graph = helper.make_graph(self.nodes, "random", inputs, [result], self.weights)
        opsets = [helper.make_opsetid("", self.opset)]
        return helper.make_model(graph, ir_version=8, opset_imports=opsets)

    def run(self, output, observations):
        options = onnxruntime.SessionOptions()
        options.log_severity_level, options.intra_op_num_threads = 4, 1
        options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
        session = onnxruntime.InferenceSession(self.model(output).SerializeToString(), options)
        shapes = {name: self.values[name].shape[1:] for name in self.inputs}
        ends = np.cumsum([np.prod(shape, dtype=int) for shape in shapes.values()])
        results = []
        for observation in np.float32(observations):
            parts = zip(shapes, np.split(observation, ends[:-1]), strict=True)
            results.append(session.run(None, {k: x.reshape(shapes[k]) for k, x in parts})[0])
        return np.array(results)

    def node(self, operator, *inputs, **attributes):
        """Adds a node. An input is a tensor's name, or the values of a new constant."""
        names = []
        for value in inputs:
            if not isinstance(value, str):
                array = np.asarray(value)
                array = array.astype(np.float32 if array.dtype.kind == "f" else np.int64)
                self.weights.append(numpy_helper.from_array(array, f"c{len(self.weights)}"))
            names.append(value if isinstance(value, str) else self.weights[-1].name)
        self.nodes.append(helper.make_node(operator, names, [f"t{len(self.nodes)}"], **attributes))
        return self.nodes[-1].output[0]

    def either(self, operator, x, since, options, **attributes):
        """Adds a node whose options were attributes at first, and are inputs from `since` on."""
        if self.opset >= since:
            return self.node(operator, x, *options.values(), **attributes)
        return self.node(operator, x, **options, **attributes)

    def normal(self, *shape):
        return self.random.normal(size=shape)

    def broadcastable(self, shape):
        """A constant that broadcasts against `shape`, with fewer or more axes."""
        sizes = [self.choose([1, size if size > 1 else 2]) for size in (1, *shape)]
        return self.normal(*sizes[self.choose(range(len(sizes) + 1)) :])

    def axis(self, shape):
        return self.choose(range(-len(shape) * (self.opset >= 11), max(len(shape), 1)))

    def axes(self, shape):
        chosen = self.random.permutation(len(shape))[: self.choose(range(1, len(shape) + 1))]
        return [int(axis) - len(shape) * (self.opset >= 11) * self.flip() for axis in chosen]


def _activation(graph, x, _):
    operator = graph.choose(["Relu", "Tanh", "Sigmoid", "Softplus", "Abs", "Neg", "Dropout"])
    if graph.flip():
        return graph.node(operator, x)
    if graph.flip():
        return graph.node("Mul", x, graph.node("Sigmoid", x))
    return graph.node(graph.choose(["Elu", "LeakyRelu"]), x, alpha=graph.choose([0.2, 1.0, 1.5]))


def _with_constant(graph, x, shape):
    constant = graph.broadcastable(shape)
    if graph.flip() and graph.flip():
        return graph.node("Div", x, np.sign(constant) + constant)
    if graph.flip() and graph.flip():  # Folded by the importer.
        operator = graph.choose(["Softmax", "Exp", "Floor", "Transpose"])
        constant = graph.node(operator, constant)
    operands = [x, constant][:: graph.choose([1, -1])]
    return graph.node(graph.choose(["Add", "Sub", "Mul", "Min", "Max"]), *operands)


def _with_signal(graph, x, shape):
    operator = graph.choose(["Add", "Sub", "Mul", "Min", "Max", "Sum", "Concat"])
    operands = [x, graph.choose(list(graph.values))][:: graph.choose([1, -1])]
    if operator == "Concat":
        extra = [graph.normal(*shape)] * graph.flip()
        return graph.node(operator, *extra, *operands, axis=graph.axis(shape))
    extra = [graph.broadcastable(shape)] * graph.flip() * (operator in ("Min", "Max", "Sum"))
    return graph.node(operator, *operands, *extra)


def _clip(graph, x, _):
    ends = {"min": float(graph.normal() - 1), "max": float(graph.normal() + 1)}
    return graph.either("Clip", x, 11, dict(list(ends.items())[: graph.choose([1, 2, 2])]))


def _matmul(graph, x, shape):
    width = [graph.choose([1, 2, 3])] * graph.flip()  # None makes it a vector.
    if graph.flip():
        return graph.node("MatMul", x, graph.normal(*shape[-1:], *width))
    return graph.node("MatMul", graph.normal(*width, *shape[-2:][:1]), x)


def _gemm(graph, x, shape):
    if len(shape) != 2:
        return graph.node("Flatten", x, axis=graph.axis(shape))
    matrix = graph.normal(graph.choose([*shape, 2]), graph.choose([*shape, 2]))
    bias = graph.choose([graph.normal(1), graph.normal(2), graph.normal(2, 1), x])
    options = {"transA": graph.flip(), "transB": graph.flip(), "alpha": 0.7, "beta": -1.5}
    return graph.node("Gemm", *[x, matrix][:: graph.choose([1, -1])], bias, **options)


def _move(graph, x, shape):
    axis, index = graph.axis(shape), graph.choose(range(-3, 3))
    match graph.choose(range(10)):
        case 0:
            order = graph.random.permutation(len(shape)).tolist()
            return graph.node("Transpose", x, **{"perm": order} if order else {})
        case 1:
            return graph.node("Reshape", x, graph.choose([[-1], [1, 1, -1], [0, -1], [1, 2, -1]]))
        case 2:
            return graph.either(graph.choose(["Squeeze", "Unsqueeze"]), x, 13, {"axes": [axis]})
        case 3:
            return graph.node("Gather", x, graph.choose([index, [index, 0], [[0, 0]]]), axis=axis)
        case 4:
            options = {"starts": [index], "ends": [graph.choose([-9, -1, 2, 9])], "axes": [axis]}
            steps = {"steps": [graph.choose([1, 2, -1])]} if graph.opset >= 10 else {}
            return graph.either("Slice", x, 10, options | steps)
        case 5:
            return graph.node("Expand", x, graph.broadcastable(shape).shape or [1])
        case 6:
            return graph.node("Tile", x, [graph.choose([1, 2]) for _ in shape] or [1])
        case 7:
            pads = [graph.flip() * (size > 1) for size in 2 * shape] or [0]
            mode = graph.choose(
                ["constant", "edge", "reflect", "wrap" if graph.opset > 18 else "edge"]
            )
            return graph.either("Pad", x, 11, {"pads": pads}, mode=mode)
        case 8 if shape:
            name = graph.either("Split", x, 13, {"split": [1, shape[axis] - 1]}, axis=axis)
            graph.nodes[-1].output.insert(graph.flip(), f"beside {name}")
            return name
    return graph.node("Reshape", x, graph.node("Shape", graph.node("Exp", x)))


def _window(graph, x, shape):
    if len(shape) < 3 or sum(size > 1 for size in shape[2:]) > 1:
        return graph.node("Reshape", x, [1, graph.choose([1, 2]), -1])
    kernel = [graph.choose(range(1, min(size, 4) + 1)) for size in shape[2:]]
    options = {"kernel_shape": kernel, "strides": [graph.choose(range(1, n + 1)) for n in kernel]}
    if graph.flip():
        options["pads"] = [graph.choose(range(size)) for size in 2 * kernel]
        # onnxruntime runs some kernels that are longer than the input, which ONNX does not define.
        if graph.flip() and 2 * max(kernel) <= max(shape[2:]) + 1:
            options["dilations"] = [graph.choose([1, 2]) for _ in kernel]
    else:
        options["auto_pad"] = graph.choose(["VALID", "SAME_UPPER", "SAME_LOWER"])
    if graph.flip():
        groups = graph.choose([1, shape[1]])
        filters = groups * graph.choose([1, 2])
        weights = graph.normal(filters, shape[1] // groups, *kernel)
        bias = [graph.normal(filters)] * graph.flip()
        return graph.node("Conv", x, weights, *bias, group=groups, **options)
    if "pads" in options and graph.flip():
        options["ceil_mode"] = 1
    if graph.flip():
        return graph.node("MaxPool", x, **options)
    return graph.node("AveragePool", x, count_include_pad=graph.flip(), **options)


def _reduce(graph, x, shape):
    if len(shape) > 2 and graph.flip():
        return graph.node(graph.choose(["GlobalAveragePool", "GlobalMaxPool"]), x)
    operator = graph.choose(["ReduceMean", "ReduceSum", "ReduceMax", "ReduceMin"])
    axes = {"axes": graph.axes(shape)} if shape and (graph.flip() or graph.flip()) else {}
    since = 13 if operator == "ReduceSum" else 18
    return graph.either(operator, x, since, axes, keepdims=graph.flip())


def _normalize(graph, x, shape):
    if not shape:
        return graph.node("Reshape", x, [1])
    epsilon = graph.choose([1e-3, 0.1])
    if len(shape) > 1 and graph.flip() and graph.flip():
        gain, bias, mean, variance = graph.normal(4, shape[1])
        return graph.node("BatchNormalization", x, gain, bias, mean, abs(variance), epsilon=epsilon)
    if graph.opset >= 17 and graph.flip():
        axis = graph.axis(shape)
        gain, bias = graph.normal(2, *shape[axis:])
        operands = [x, gain, bias][: graph.choose([2, 3])]
        return graph.node("LayerNormalization", *operands, axis=axis, epsilon=epsilon)
    axes = {"axes": graph.axes(shape)}
    centered = graph.node("Sub", x, graph.either("ReduceMean", x, 18, axes))
    square = graph.node(*graph.choose([("Pow", centered, 2.0), ("Mul", centered, centered)]))
    variance = graph.either("ReduceMean", square, 18, axes, keepdims=graph.choose([1, 1, 0]))
    root = graph.node("Sqrt", graph.node("Add", variance, epsilon))
    if graph.flip():
        return graph.node("Div", centered, root)
    return graph.node("Mul", graph.node("Reciprocal", root), centered)


_MAKERS = (
    *(_activation, _with_constant, _with_signal, _clip, _matmul, _gemm),
    *(_move, _move, _window, _window, _reduce, _normalize),
)
