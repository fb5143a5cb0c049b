"""Makes the audio and the pictures of the page of samples: python docs/samples.py FOLDER

`make docs` runs it, so that the page is always of the models as they are.
"""

import sys
from pathlib import Path

from matplotlib.figure import Figure

from wavegrad_tf import Vocoder
from wavegrad_tf.core.files import recordings
from wavegrad_tf.evaluation.baseline import plain_griffin_lim
from wavegrad_tf.evaluation.report import draw_spectrogram
from wavegrad_tf.evaluation.spectra import spectrogram_db

EXAMPLE = Path(__file__).parents[1] / "examples" / "speech.flac"
FIGURE = """<figure style="margin: 0"><figcaption>{title}</figcaption>
<img src="samples/{number}.png" alt="Its spectrogram" style="width: 100%">
<audio controls preload="none" src="samples/{number}.wav" style="width: 100%"></audio></figure>"""
GRID = "display: grid; grid-template-columns: repeat(auto-fit, minmax(16rem, 1fr)); gap: 1.5rem"


def write(folder: Path) -> str:
    """Returns the HTML that shows them, for a page beside `folder`."""
    speech = Vocoder.load(mel="tacotron2")
    mel, rate = speech.mel(EXAMPLE), speech.sample_rate
    samples = {"The original": recordings.read(EXAMPLE, rate), "speech": speech(mel)}
    for count in (1, 2, 6, 25):
        title = f"speech, from noise in {count} iteration{'s' * (count > 1)}"
        samples[title] = speech(mel, count, consistency=0)
    samples["speech-tiny"] = Vocoder.load("speech-tiny", mel="tacotron2")(mel)
    samples["Griffin-Lim"] = plain_griffin_lim(mel, speech.convention)
    top_db = spectrogram_db(samples["The original"], rate).max()
    for number, audio in enumerate(samples.values()):
        recordings.write(folder / f"{number}.wav", [audio], rate)
        figure = Figure((4.4, 2.4), layout="constrained")
        draw_spectrogram(figure.subplots(), audio, rate, top_db)
        figure.savefig(folder / f"{number}.png", dpi=100)
    figures = (FIGURE.format(title=title, number=n) for n, title in enumerate(samples))
    return f'<div style="{GRID}">{"".join(figures)}</div>'


if __name__ == "__main__":
    write(Path(sys.argv[1]))
