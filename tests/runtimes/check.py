"""Runs the trained models' exports in another runtime. The `runtime-*` targets of `make` call it.

python check.py write FOLDER       the exports, and what they give here
python check.py cpu|gpu|saved-model FOLDER       in the other runtime, which needs only NumPy
"""

import importlib.util
import sys
from pathlib import Path

import numpy as np

EXAMPLE = Path(__file__).parents[2] / "examples" / "speech.flac"
FRAMES, BLOCK = 128, 16
FILES = {
    "speech-stream-int8": ("speech", {"quantize": "int8", "stream": "only"}),
    "speech-tiny-fixed": ("speech-tiny", {"frames": FRAMES}),
    "speech-int8": ("speech", {"quantize": "int8"}),
    "speech-tiny-stream": ("speech-tiny", {"quantize": "float16", "stream": "only"}),
}


def write(folder):
    from wavegrad_tf import Vocoder
    from wavegrad_tf.core.mel.bands import filterbank
    from wavegrad_tf.exporting import export_saved_model, export_tflite

    vocoder = Vocoder.load("speech", mel="tacotron2")
    mel = vocoder.mel(EXAMPLE)[:FRAMES]
    export_saved_model("speech", folder / "served", mel="tacotron2")
    wanted = {"mel": mel, "served": vocoder(mel), "filters": filterbank(vocoder.config.mel)}
    wanted["delay"] = vocoder.look_ahead()
    for name, (model, how) in FILES.items():
        export_tflite(model, folder / f"{name}.tflite", mel="tacotron2", block_frames=BLOCK, **how)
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


def judge(name, stored, made, least_db):
    """In float16 the phases differ, which no one hears. The audio must fit its mel all the same."""
    wanted, delay = stored[name.partition(",")[0]], stored["delay"] * ("stream" in name)

    def mel_error(audio):
        frames = np.lib.stride_tricks.sliding_window_view(audio[delay * 256 :], 1024)[::256]
        bands = np.abs(np.fft.rfft(frames * np.hanning(1025)[:-1])) @ stored["filters"]
        return np.abs(np.log(np.maximum(bands, 1e-5)) - stored["mel"][2:][: len(bands)]).mean()

    snr_db = 10 * np.log10(np.sum(wanted**2) / (np.sum((wanted - made) ** 2) + 1e-20))
    misfit = mel_error(made) / mel_error(wanted)
    is_right = misfit < 1.25 and snr_db > least_db
    verdict = "right" if is_right else "WRONG"
    print(f"{verdict}: {name}: {snr_db:.0f} dB, {misfit:.2f} times the mel's error", flush=True)
    return is_right


def check(job, folder):
    stored = np.load(folder / "wanted.npz")
    mel = stored["mel"]
    if job == "saved-model":
        tf = importlib.import_module("tensorflow")
        loaded = tf.saved_model.load(str(folder / "served" / "1"))
        made = loaded.signatures["serving_default"](mel=tf.constant(mel[None]))["audio"].numpy()[0]
        yield judge(f"served, TensorFlow {tf.__version__}", stored, made, 40)
        return
    for name, (_, how) in FILES.items():
        path = folder / f"{name}.tflite"
        least_db = 20 if "int8" in name else 35  # Each runtime rounds activations in its own way.
        if job == "cpu":
            yield judge(name, stored, speak(*on_cpu(path), mel), least_db)
        elif "stream" in how or "frames" in how:
            yield judge(f"{name}, float32", stored, speak(*on_gpu(path, True), mel), least_db)
            yield judge(f"{name}, float16", stored, speak(*on_gpu(path, False), mel), -np.inf)


if __name__ == "__main__":
    job, folder = sys.argv[1], Path(sys.argv[2])
    sys.exit(write(folder) if job == "write" else not all(list(check(job, folder))))
