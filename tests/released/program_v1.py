"""A user's program, written against the first release and run on it. It is never edited.

python program_v1.py RECORDING FIXTURES_V1, in an empty folder
"""

import shutil
import sys
from pathlib import Path

import keras
import numpy as np
import soundfile

from wavegrad_tf import Checkpoints, Config, InputError, NoiseSchedule, Vocoder, load_dataset
from wavegrad_tf.audio.mel_arrays import analyse, read_mel
from wavegrad_tf.cli.main import main
from wavegrad_tf.config import PRESETS, MelConfig, preset
from wavegrad_tf.config.conventions import CONVENTIONS, convention
from wavegrad_tf.exporting import export_saved_model, export_tflite
from wavegrad_tf.files import atomic, read_json
from wavegrad_tf.importing.peers import PEERS
from wavegrad_tf.pretrained import BUNDLED
from wavegrad_tf.runtimes import Runtime, load_model, load_runtime, locate
from wavegrad_tf.training.archive import list_checkpoints
from wavegrad_tf.training.model import WaveGrad
from wavegrad_tf.training.preparing import prepare
from wavegrad_tf.training.updates import default_optimizer

recording, stored = map(Path, sys.argv[1:])

# The bundled model, on its own mel and on a foreign one, which comes out at the model's rate.
vocoder = Vocoder.load(None, None)
mel = vocoder.mel(recording)[:40]
assert vocoder.sample_rate == 24_000 and vocoder(mel).shape == (40 * 300,)
assert [len(clip) for clip in vocoder([mel, mel[:9].T], None, seed=3)] == [12_000, 2700]
assert sum(map(len, vocoder.stream(np.array_split(mel, 4), block_frames=8))) == 12_000
foreign = vocoder.mel(recording, convention="tacotron2")[:40]
assert np.array_equal(foreign, analyse(recording, None, convention("Tacotron-2"))[0][:40])
assert len(vocoder(foreign, convention=CONVENTIONS["tacotron2"])) == 11_146
np.save("foreign.npy", foreign.T)
assert read_mel("foreign.npy", CONVENTIONS["tacotron2"]).shape == (40, 80)
seconds = vocoder.convert_file("foreign.npy", "a.wav", convention="tacotron2")
assert main(["vocode", "foreign.npy", "-o", "b.wav", "--mel", "tacotron2"]) == 0
for info in map(soundfile.info, ("a.wav", "b.wav")):
    assert (info.samplerate, info.frames, info.duration) == (24_000, 11_146, seconds)
assert vocoder.look_ahead() > 0 and locate("bundled") == ("keras", BUNDLED)
try:
    vocoder(foreign)
    raise AssertionError("80 bands were taken for 128")
except InputError:
    pass

# What that release stored: a model through Keras, and a run through the command.
model = keras.saving.load_model(stored / "model.keras")
assert type(model) is WaveGrad is type(load_model(stored / "run"))
config = Config.from_dict(model.config.to_dict())
noisy, frames, level = np.zeros((2, 72), "f4"), np.zeros((2, 12, 4), "f4"), np.ones(2, "f4")
assert model((noisy, frames, level)).shape == (2, 72)
assert model([noisy, frames, level], training=True).shape == (2, 72)
assert model.predict((noisy, frames, level), verbose=0).shape == (2, 72)
shutil.copytree(stored / "mobile" / "run", "resumed")
assert main(["train", str(stored / "mobile" / "shards"), "--run", "resumed", "--steps", "3"]) == 0
assert max(list_checkpoints(Path("resumed"))) == WaveGrad.load("resumed").step == 3

# Training, and both exports.
Path("wavs").mkdir()
soundfile.write("wavs/a.wav", np.random.default_rng(0).normal(0, 0.1, 900), 8000)
prepare("wavs", "shards", config)
model = WaveGrad(config, 7, averaged=True)
model.compile(default_optimizer(config.training))
data = load_dataset("shards", config, 2, 1)
model.fit(data, steps=2, validation_data=data, callbacks=[Checkpoints("run", 1, 2)], verbose=0)
assert model.step == 2 and read_json("run/run.json")["best"]["step"] == 2
schedule = NoiseSchedule([1e-4, 0.5])
model.for_inference(schedule=schedule.betas).save("voice.keras")
version = export_saved_model("voice.keras", "served", max_seconds=2)
assert export_tflite(model, "voice.tflite", 2, schedule=schedule, quantize="float16").snr_db > 25
small = Vocoder(model).mel("wavs/a.wav")
wanted = Vocoder(model)(small, schedule=schedule, seed=5)
for path in (version, "voice.tflite"):
    np.testing.assert_allclose(Vocoder.load(path)(small, seed=5), wanted, atol=1e-3)


class Wrapped(Runtime):
    kind, inner = "wrapped", load_runtime("voice.tflite", 1)
    config, parameters = inner.config, inner.parameters

    def run(self, mel, schedule, seed, offset, noise):
        return self.inner.run(mel, schedule, seed, offset, noise)


np.testing.assert_allclose(Vocoder(Wrapped())(small, seed=5), wanted, atol=1e-3)
assert preset("small") is PRESETS["small"] and MelConfig(22_050, 1024, 1024, 256, 80).span == 4
assert [peer.name for peer in PEERS] == ["lmnt", "ivanvovk", "Coqui"]
with atomic("done.txt") as partial:
    partial.write_text("done")
