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
	$(BIN)/pytest -n 2 --dist loadgroup

soak: install
	$(BIN)/pytest -m soak

wheel: | $(UV)
	$(UV) build --quiet --wheel --python .tools/bin/python

COMPILE := $(UV) pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate
lock: | $(UV)
	$(COMPILE) pyproject.toml --all-extras -o requirements/host.txt
	$(COMPILE) pyproject.toml -c requirements/host.txt -o deploy/device-requirements.txt
