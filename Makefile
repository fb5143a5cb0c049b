PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder

TRIALS ?= build/runtimes
CHECK := tests/runtimes/check.py

.PHONY: demo test test-slow test-all lint docs peers judges ready-models runtimes runtime-arm64 runtime-gpu runtime-oldest minimums

demo: $(VENV)/.installed
	$(BIN)/wavegrad-tf vocode examples/speech.flac -o demo.wav

test: $(VENV)/.tools
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/.tools
	$(PYTEST) -m slow

test-all: $(VENV)/.tools
	$(PYTEST)

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.tools
	$(BIN)/sphinx-build -q -W -E -c docs . build/site
	@echo open build/site/docs/index.html

# The other WaveGrads and mel front ends, for the tests that compare with them.
peers: $(VENV)/.tools
	$(BIN)/pip install -q -r tests/peers.txt
	$(BIN)/pip install -q --no-deps --no-build-isolation -r tests/peers-no-deps.txt
	install -D tests/web/package.json $(VENV)/web/package.json
	npm install --silent --prefix $(VENV)/web

# The predictors of opinion and the recogniser that benchmarks/ uses.
judges: peers
	$(BIN)/pip install -q einops jiwer speechmos
	$(BIN)/pip install -q --no-deps distillmos==0.9.1 encodec==0.1.1 xls-r-sqa==0.1.0

# The files that wavegrad-lite comes with. A test holds them to `speech`.
ready-models: $(VENV)/.installed
	for mel in $$($(BIN)/python -c 'from wavegrad_tf.core.runner import READY; print(*READY)'); do \
		$(BIN)/wavegrad-tf export tflite -o tflite/models/$$mel.tflite --mel $$mel \
			--quantize int8 --stream-only || exit; \
	done

# The trained models' exports in runtimes that are too slow to set up for every change.
runtimes: runtime-arm64 runtime-gpu runtime-oldest

# Needs Debian, and its qemu-user-static.
runtime-arm64: $(TRIALS)/wanted.npz
	bash tests/runtimes/arm64.sh $(TRIALS) $(BIN)/pip

# LiteRT's GPU accelerator on a Vulkan driver that is all software. Needs micromamba.
runtime-gpu: $(TRIALS)/wanted.npz $(TRIALS)/vulkan
	VK_ICD_FILENAMES=$$(ls $(TRIALS)/vulkan/share/vulkan/icd.d/lvp*) \
		LD_LIBRARY_PATH=$(abspath $(TRIALS))/vulkan/lib $(BIN)/python $(CHECK) gpu $(TRIALS)

runtime-oldest: $(TRIALS)/wanted.npz $(TRIALS)/ai-edge-litert-1.0.1 $(TRIALS)/tensorflow-2.19.1
	$(TRIALS)/ai-edge-litert-1.0.1/bin/python $(CHECK) cpu $(TRIALS)
	$(TRIALS)/tensorflow-2.19.1/bin/python $(CHECK) saved-model $(TRIALS)

# Both packages, with each dependency at the oldest version that they state.
minimums: $(TRIALS)/minimums/.installed
	$(TRIALS)/minimums/bin/pip install -q --no-deps --force-reinstall . ./tflite
	$(TRIALS)/minimums/bin/python tests/runtimes/minimums.py

$(TRIALS)/minimums/.installed: setup.cfg tflite/pyproject.toml
	$(PYTHON) -m venv --clear $(@D)
	grep -ohE '[a-z][a-z0-9-]+>=[0-9.]+' $^ | grep -v setuptools | sed 's/>=/==/' > $(@D)/pins.txt
	$(@D)/bin/pip install -q --no-compile -c $(@D)/pins.txt ".[onnx]" ./tflite
	touch $@

$(TRIALS)/wanted.npz: $(VENV)/.installed $(shell find wavegrad_tf -name '*.py' -o -name '*.keras')
	rm -rf $(TRIALS)/served
	$(BIN)/python $(CHECK) write $(TRIALS)

$(TRIALS)/vulkan:
	micromamba create -q -y -p $(abspath $@) -c conda-forge mesa-lavapipe libvulkan-loader

$(TRIALS)/ai-edge-litert-%:
	$(PYTHON) -m venv $@ && $@/bin/pip install -q ai-edge-litert==$* 'numpy<2'

$(TRIALS)/tensorflow-%:
	$(PYTHON) -m venv $@ && $@/bin/pip install -q tensorflow==$*

$(VENV)/.installed: setup.cfg
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -e .
	touch $@

$(VENV)/.tools: setup.cfg
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -e ".[test]"
	touch $@ $(VENV)/.installed
