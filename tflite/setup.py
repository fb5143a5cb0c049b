"""Builds `wavegrad-lite` of the modules of `wavegrad_tf` that need no TensorFlow.

They are copied under another name, so that both packages can be installed side by side.
"""

import re
from pathlib import Path

from setuptools import setup
from setuptools.command.build_py import build_py

SOURCE = Path(__file__).resolve().parents[1] / "wavegrad_tf"
SHARED = """errors.py forks.py progress.py vocoder.py config/*.py files/*.py mels/*.py
diffusion/philox.py diffusion/schedules.py dsp/bands.py models/reach.py pretrained/__init__.py
runtimes/*.py cli/piping.py""".split()


class WithSharedModules(build_py):
    def run(self) -> None:
        super().run()
        package = Path(self.build_lib, "wavegrad_lite")
        own = {path: package / path.name for path in Path("wavegrad_lite").glob("*.py")}
        shared = (path for pattern in SHARED for path in SOURCE.glob(pattern))
        targets = own | {path: package / "_shared" / path.relative_to(SOURCE) for path in shared}
        for source, target in targets.items():
            target.parent.mkdir(parents=True, exist_ok=True)
            (target.parent / "__init__.py").touch()
            text = source.read_text(encoding="utf-8")
            text = re.sub(r"(?m)^( *from )wavegrad_tf\b", r"\1wavegrad_lite._shared", text)
            target.write_text(text, encoding="utf-8")


version = re.findall(r'__version__ = "(.+)"', (SOURCE / "__init__.py").read_text("utf-8"))[0]
setup(version=version, cmdclass={"build_py": WithSharedModules})
