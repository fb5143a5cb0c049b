"""Runs the bundled models' exports in another runtime. The `runtime-*` targets of `make` call it.

python check.py write FOLDER       the exports, and what they give here
python check.py cpu|gpu|saved-model FOLDER       in the other runtime, which needs only NumPy
"""

import importlib.util
import json
import sys
from pathlib import Path

import numpy as np

EXAMPLE = Path(__file__).parents[2] / "examples" / "speech.flac"
FRAMES, BLOCK = 128, 32
FILES = {
    "bundled-int8": ("bundled", {"quantize": "int8"}),
    "bundled-stream": ("bundled", {"quantize": "float16", "stream": "only"}),
    "tiny-stream-int8": ("bundled-tiny", {"quantize": "int8", "stream": "only"}),
    "tiny-fixed": ("bundled-tiny", {"frames": FRAMES}),
}


def write(folder):
    from wavegrad_tf import Vocoder
    from wavegrad_tf.exporting import export_saved_model, export_tflite

    vocoder = Vocoder.load(mel="tacotron2")
    mel = vocoder.mel(EXAMPLE)[:FRAMES]
    export_saved_model("bundled", folder / "served", mel="tacotron2")
    wanted = {"mel": mel, "served": vocoder(mel)}
    for name, (model, how) in FILES.items():
        export_tflite(model, folder / f"{name}.tflite", mel="tacotron2", **how)
        wanted[name] = speak(*on_cpu(folder / f"{name}.tflite"), mel)
    np.savez(folder / "wanted.npz", **wanted)


def on_cpu(path):
    """A function of named tensors, and the size of its state."""
    for package in ("ai_edge_litert", "tflite_runtime"):
        if importlib.util.find_spec(package):
            make = importlib.import_module(f"{package}.interpreter").Interpreter
            break
    else:
        make = importlib.import_module("tensorflow").lite.Interpreter
    call = make(str(path), num_threads=1).get_signature_runner()
    return call, call.get_input_details().get("state", {"shape": [0]})["shape"][-1]


def on_gpu(path, in_float32):
    from ai_edge_litert.compiled_model import CompiledModel
    from ai_edge_litert.gpu_options import GpuOptions
    from ai_edge_litert.hardware_accelerator import HardwareAccelerator
    from ai_edge_litert.options import Options

    # Without the CPU to fall back on, it fails unless the accelerator takes every op.
    options = Options(HardwareAccelerator.GPU, gpu_options=GpuOptions(enforce_f32=in_float32))
    model = CompiledModel.from_file(str(path), options=options)
    assert model.is_fully_accelerated()
    ((key, names),) = model.get_signature_list().items()
    inputs = {name: model.create_input_buffer_by_name(key, name) for name in names["inputs"]}
    outputs = {name: model.create_output_buffer_by_name(key, name) for name in names["outputs"]}
    sizes = {name: own["shape"][-1] for name, own in model.get_output_tensor_details(key).items()}

    def call(**given):
        for name, value in given.items():
            inputs[name].write(np.ascontiguousarray(value))
        model.run_by_name(key, inputs, outputs)
        return {name: own.read(int(sizes[name]), np.float32)[None] for name, own in outputs.items()}

    return call, sizes.get("next_state", 0)


def speak(call, state_size, mel):
    if not state_size:
        return call(mel=mel[None])["audio"][0]
    outputs = [{"next_state": np.zeros((1, state_size), np.float32)}]
    for block in np.split(mel, FRAMES // BLOCK):
        outputs.append(call(mel=block[None], state=outputs[-1]["next_state"]))
    return np.concatenate([own["audio"][0] for own in outputs[1:]])


def judge(name, wanted, made, least_db):
    """The waveforms may differ in phase, which no one hears. Their spectrograms may not."""

    def snr_db(a, b):
        return round(float(10 * np.log10(np.sum(a**2) / (np.sum((a - b) ** 2) + 1e-20))), 1)

    def spectrogram(audio):
        frames = np.lib.stride_tricks.sliding_window_view(audio, 1024)[::256]
        return np.abs(np.fft.rfft(frames * np.hanning(1024)))

    scores = {
        "waveform": snr_db(wanted, made),
        "spectrogram": snr_db(*map(spectrogram, (wanted, made))),
    }
    is_right = scores["spectrogram"] > 20 and scores["waveform"] > least_db
    print(f"{'right' if is_right else 'WRONG'}: {name}, dB: {json.dumps(scores)}", flush=True)
    return is_right


def check(job, folder):
    wanted = np.load(folder / "wanted.npz")
    mel = wanted["mel"]
    if job == "saved-model":
        tf = importlib.import_module("tensorflow")
        loaded = tf.saved_model.load(str(folder / "served" / "1"))
        made = loaded.signatures["serving_default"](mel=tf.constant(mel[None]))["audio"].numpy()[0]
        yield judge(f"SavedModel, TensorFlow {tf.__version__}", wanted["served"], made, 40)
        return
    for name, (_, how) in FILES.items():
        path = folder / f"{name}.tflite"
        if job == "cpu":
            yield judge(name, wanted[name], speak(*on_cpu(path), mel), 25)
        elif "stream" in how or "frames" in how:
            yield judge(f"{name}, float32", wanted[name], speak(*on_gpu(path, True), mel), 25)
            yield judge(f"{name}, float16", wanted[name], speak(*on_gpu(path, False), mel), -np.inf)


if __name__ == "__main__":
    job, folder = sys.argv[1], Path(sys.argv[2])
    sys.exit(write(folder) if job == "write" else not all(list(check(job, folder))))
