"""`wavegrad-tf import`."""

from pathlib import Path
from typing import Any

from wavegrad_tf import files
from wavegrad_tf.cli import console
from wavegrad_tf.cli.options import Options, parse_settings
from wavegrad_tf.diffusion.schedules import choose_schedule
from wavegrad_tf.errors import require

OPTIONS = (
    Options(
        "import CHECKPOINT -o FILE.keras",
        "Converts a PyTorch WaveGrad of lmnt, ivanvovk or Coqui, with its mel, clamping and "
        "schedule. The last two need their config.json beside the checkpoint.",
    )
    .output("FILE.keras", "the model to write")
    .convention("the mel that it was trained on, if not what its files say")
    .settings("scale=slaney")
)


def run(arguments: list[str], given: Any) -> None:
    require(Path(given.output).suffix == ".keras", f"{given.output}: the name must end in .keras")
    files.protect(given.output, files.existing(arguments[0]))
    from wavegrad_tf.importing import import_checkpoint

    model = import_checkpoint(arguments[0], given.mel, parse_settings(given.set))
    model.save(given.output)
    mel, iterations = model.config.mel, len(choose_schedule(model.config))
    console.say(
        f"{given.output}: {model.count_params():,} parameters, {mel.mels} bands at "
        f"{mel.sample_rate} Hz, {iterations} iterations unless told otherwise"
    )
