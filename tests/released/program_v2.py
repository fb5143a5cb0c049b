"""A user's program, written against the second release and run on it. It is never edited.

python program_v2.py RECORDING FIXTURES_V2, in an empty folder
"""

import sys
from pathlib import Path

import keras
import numpy as np
import soundfile

from wavegrad_tf import Vocoder, WaveGrad, load_dataset
from wavegrad_tf.cli.main import main
from wavegrad_tf.config import preset
from wavegrad_tf.exporting import export_tflite

recording, stored = map(Path, sys.argv[1:])

# A bundled model on a foreign mel, at that mel's rate.
vocoder = Vocoder.load("bundled-tiny", mel="tacotron2", restore=False)
mel = vocoder.mel(recording)[:40]
assert vocoder.sample_rate == 22_050 and vocoder.look_ahead() <= 16
assert [len(clip) for clip in vocoder(np.stack([mel, mel]), lengths=[40, 9])] == [10_240, 2304]
assert WaveGrad.from_preset("bundled").for_mel("tacotron2").config.mel.hop == 256
assert preset("device").diffusion.restorer and preset("tiny").network.equaliser_channels

# What that release stored, as a layer and as a stream.
model = WaveGrad.load(stored / "mobile" / "run").for_inference()
small = np.load(stored / "mobile" / "expected.npz")["mel"]
given = keras.Input([None, 5])
audio = keras.Model(given, model(given)).predict(small[None], verbose=0)
assert audio.shape == (1, len(small) * 8) and not np.any(model(small[None], lengths=[9])[0, 72:])
export_tflite(model, "voice.tflite", stream="only", block_frames=16)
assert sum(map(len, Vocoder.load("voice.tflite").stream(small))) == audio.size

# Predicted mels beside their recordings, and a listening test.
for name in ("wavs", "ours", "mels"):
    Path(name).mkdir()
speech = soundfile.read(recording)[0][:16_000]
soundfile.write("wavs/a.wav", speech, 8000)
np.save("mels/a.npy", Vocoder(model).mel("wavs/a.wav"))
assert next(iter(load_dataset("wavs", model.config, mels="mels")))[0].shape == (2, 12, 5)
words = ["vocode", "mels/a.npy", "-o", "ours/a.wav", "--model", "voice.tflite"]
assert main([*words, "--sample-rate", "mel"]) == 0
assert main(["listen", "make", "real=wavs", "ours=ours", "-o", "test"]) == 0
assert Path("test/key.json").exists() and Path("test/public/index.html").exists()
Path("done.txt").write_text("done")
