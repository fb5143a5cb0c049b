"""The manual as a site: `make docs`. Its root is the repository's, so that links work in both."""

import argparse
import os
import runpy
from pathlib import Path

from sphinx.application import Sphinx

from wavegrad_tf import __version__
from wavegrad_tf.cli.main import COMMANDS, parser_of

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")

project, release, root_doc = "wavegrad-tf", __version__, "docs/index"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/*", "wavegrad_tf/pretrained/README.md"]
include_patterns += ["CHANGELOG.md", "export/README.md", "tflite/README.md"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, default_role, myst_heading_anchors = "furo", "literal", 3
autodoc_member_order, autodoc_typehints = "bysource", "none"


def add_commands(_: Sphinx, name: str, source: list[str]) -> None:
    if name == "docs/commands":
        for command in COMMANDS:
            parser = parser_of(command)
            kinds = [own.choices for own in parser._actions if own.nargs == argparse.PARSER]
            text = "\n".join(
                own.format_help() for own in (kinds[0].values() if kinds else [parser])
            )
            source[0] += f"\n## {command}\n\n```text\n{text}```\n"


def add_samples(app: Sphinx, name: str, source: list[str]) -> None:
    if name == "docs/samples":
        write = runpy.run_path(str(Path(__file__).with_name("samples.py")))["write"]
        source[0] += f"\n```{{raw}} html\n{write(Path(app.outdir, 'docs', 'samples'))}\n```\n"


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_samples)
    app.connect("source-read", add_commands)
