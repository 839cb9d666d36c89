import io
import zipfile

import pytest

from reach_monitor import ProblemError, load_problem
from reach_monitor.network.loading import load_network


def archive(*names):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as file:
        for name in names:
            file.writestr(name, "")
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.tflite", b"\x1c\0\0\0TFL3", "TensorFlow Lite.*tf2onnx.convert --tflite"),
        ("saved_model.pb", b"\x08\x01", "SavedModel.*tf2onnx.convert --saved-model"),
        ("a.keras", archive("config.json", "model.weights.h5"), "Keras 3.*policy.h5"),
        ("a.zip", archive("data", "parameters"), "Stable Baselines 2.*ONNX"),
        ("a.ckpt", archive("a/data.pkl"), "torch file. If you trust it"),
        ("a.zip", archive("a.onnx"), "not a Stable-Baselines3 model"),
        ("a.zip", archive("data", "policy.pth")[:40], "not a whole zip archive"),
        ("a.zip", archive("data", "policy.pth"), "not a whole Stable-Baselines3 model"),
        ("a.h5", b"\x89HDF\r\n\x1a\n", "not a whole Keras model"),
        ("a.pkl", b"\x80\x04", "a pickle, which is not opened"),
        ("a.pt", b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_file_that_is_not_read_is_named_with_a_way_on(write, tmp_path, name, content, words):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ProblemError, match=words):
        load_network(load_problem(write(policy__network=name)))
