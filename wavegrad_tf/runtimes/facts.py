"""What a model or an export says of itself, read without loading TensorFlow."""

from wavegrad_tf.config import Config
from wavegrad_tf.config.sizes import count_parameters
from wavegrad_tf.core import files
from wavegrad_tf.core.runtime import Facts
from wavegrad_tf.model import stored as archive
from wavegrad_tf.runtimes import load_runtime, locate
from wavegrad_tf.runtimes.saved_facts import saved_model_facts


def read_facts(model: files.PathLike | None) -> Facts:
    kind, path = locate(model)
    if kind in ("tflite", "onnx"):
        return load_runtime(path, threads=1)
    if kind == "saved-model":
        return saved_model_facts(path)
    file = archive.model_file(path)
    facts = facts_of(kind, Config.from_dict(archive.read_header(file)["config"]))
    facts.step = archive.read_step(file)
    return facts


def facts_of(kind: str, config: Config) -> Facts:
    facts = Facts()
    facts.kind, facts.config, facts.parameters = kind, config, count_parameters(config)
    facts.streams = True
    return facts
