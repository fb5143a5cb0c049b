"""The model that an export is made of."""

from wavegrad_tf.core import files
from wavegrad_tf.core.mel.conventions import ConventionLike
from wavegrad_tf.core.schedules import ScheduleLike, choose_schedule
from wavegrad_tf.model.wavegrad import WaveGrad
from wavegrad_tf.runtimes import load_model


def exported_model(
    model: WaveGrad | files.PathLike,
    iterations: int | None,
    schedule: ScheduleLike | None,
    mel: ConventionLike | None,
) -> WaveGrad:
    """A float32 copy whose own settings are those that were asked for."""
    model = load_model(model)
    model = model.for_inference(schedule=choose_schedule(model.config, iterations, schedule).betas)
    return model if mel is None else model.for_mel(mel)
