PYTHON ?= python3
UV := .tools/bin/uv
BIN := .venv/bin
# Use the system's certificates, as pip does.
export UV_SYSTEM_CERTS ?= 1

.PHONY: install demo test lint lock wheel bench footprint soak test-arm test-peers test-install

install: .venv/installed

$(UV):
	$(PYTHON) -m venv .tools
	.tools/bin/pip install --quiet uv==0.13.15

.venv/installed: pyproject.toml requirements/host.txt | $(UV)
	$(UV) venv --quiet --allow-existing --python .tools/bin/python .venv
	$(UV) pip install --quiet --python .venv --compile-bytecode -r requirements/host.txt
	$(UV) pip install --quiet --python .venv --no-deps --editable .
	touch $@

demo: install
	$(BIN)/pvedge-trainer demo $(ARGS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

test: lint
	$(BIN)/pytest -n 2 --dist worksteal

soak: install
	$(BIN)/pytest -m soak
	PVEDGE_SOAK=1 $(BIN)/pytest -m hypothesis

# Each peer has an environment of its own, pinned in requirements/.
PYTHON_FOR_home-assistant ?= $(firstword $(wildcard $(HOME)/.pyenv/versions/3.13*/bin/python) 3.13)
.PRECIOUS: .venv-%/installed
.venv-%/installed: requirements/%.txt | $(UV)
	$(UV) venv --quiet --allow-existing --python $(or $(PYTHON_FOR_$*),3.11) .venv-$*
	$(UV) pip install --quiet --python .venv-$* -r $<
	touch $@

PEER_TEST := -m pytest -c /dev/null --rootdir tests/peers --confcutdir tests/peers -p no:cacheprovider
test-peers: install .venv-home-assistant/installed .venv-emhass/installed
	$(BIN)/python -m tests.peers.write_messages build/peer-messages.json
	PYTHONPATH=deploy/home-assistant .venv-home-assistant/bin/python $(PEER_TEST) \
		--asyncio-mode auto tests/peers/test_home_assistant.py
	.venv-emhass/bin/python $(PEER_TEST) tests/peers/test_emhass.py

test-arm: install .venv-tflite-runtime/installed
	$(BIN)/pytest -m system tests/system/test_arm.py

test-install: install
	$(BIN)/pytest -m system tests/system/test_install.py

ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 TF_NUM_INTRAOP_THREADS=1
bench: install
	for part in baselines accuracy distributions field steps sky latency; do $(ONE_THREAD) $(BIN)/python -m benchmarks.$$part || exit; done

footprint: install .venv-quartz/installed
	for part in footprint importing fleet; do $(ONE_THREAD) $(BIN)/python -m benchmarks.$$part || exit; done

wheel: | $(UV)
	$(UV) build --quiet --wheel --python .tools/bin/python

# One version of each package for every Python, so that the tests speak for all of them.
COMPILE := $(UV) pip compile --quiet --universal --python-version 3.11 --fork-strategy fewest \
	--no-header --no-annotate
lock: | $(UV)
	$(COMPILE) pyproject.toml --all-extras -o requirements/host.txt
	$(COMPILE) pyproject.toml -c requirements/host.txt -o deploy/device-requirements.txt
