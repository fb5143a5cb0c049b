"""One exported page for all of these tests."""

import pytest
from helpers import (
    FOREIGN,
    HARMONIC,
    lively,
    node_modules,
    served,
)
from web.pages import settled

from wavegrad_tf.exporting import export_web
from wavegrad_tf.harmonic.settings import harmonic_betas


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("web") / "my page"
    model = lively(HARMONIC.replace(schedule=harmonic_betas(3), consistency=16))
    export_web(model, folder, mel=FOREIGN, block_frames=8, runtime=node_modules())
    return folder


@pytest.fixture(scope="module")
def address(folder):
    with served(folder.parent) as address:
        yield address


@pytest.fixture
def page(phone, address):
    phone.goto(f"{address}my page/")
    assert settled(phone) == "Ready."
    return phone


@pytest.fixture
def bare(phone, address):
    """A tab in the page's folder that loads no model."""
    phone.goto(f"{address}my page/package.json")
    return phone
