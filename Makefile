PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint peers

demo: $(VENV)/.installed
	$(BIN)/wavegrad-tf vocode examples/speech.flac -o demo.wav

test: $(VENV)/.tools
	$(BIN)/pytest -n 2

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The other WaveGrads and mel front ends, for the tests that compare with them, and benchmarks/.
peers: $(VENV)/.tools
	$(BIN)/pip install -q -r tests/peers.txt
	$(BIN)/pip install -q --no-deps --no-build-isolation -r tests/peers-no-deps.txt
	install -D tests/web/package.json $(VENV)/web/package.json
	npm install --silent --prefix $(VENV)/web

$(VENV)/.installed: setup.cfg
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -e .
	touch $@

$(VENV)/.tools: $(VENV)/.installed
	$(BIN)/pip install -q -e ".[test]"
	touch $@
