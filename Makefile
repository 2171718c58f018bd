# Every target sets up what it needs, in .venv and build/.
PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip --disable-pip-version-check install --quiet --prefer-binary -c constraints.txt
# The tests start hundreds of processes, and each would compile our modules again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install demo test lint reference interop bench soak fuzz wheels containers hosts clean

install: .venv/.installed

demo: .venv/.installed
	$(BIN)/orbitmix demo

test: lint
	$(BIN)/pytest -n 3 --dist loadgroup

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

reference: .venv/.installed
	$(BIN)/python -m docs.generate

interop: .venv/.installed
	PYTHON=$(PYTHON) tests/interop/sphinxmix/run.sh
	PYTHON=$(PYTHON) tests/interop/pyfhel/run.sh

bench: .venv/.dev
	$(BIN)/python -m benchmarks $(ONLY)

soak: .venv/.dev
	$(BIN)/pytest -m long -s $(if $(ONLY),-k "$(ONLY)")

fuzz: .venv/.dev
	$(PIP) atheris==3.0.0
	mkdir -p build
	$(BIN)/python -m tests.fuzz.guided -max_total_time=300 -max_len=4096

wheels: .venv/.dev
	$(PIP) uv==0.13.15
	$(BIN)/pytest -v tests/deploy/run_wheels.py

containers: .venv/.dev
	$(PIP) podman-compose==1.6.0
	$(BIN)/pytest -v -s tests/deploy/run_containers.py

hosts: .venv/.dev
	$(BIN)/pytest -v tests/deploy/run_hosts.py

clean:
	rm -rf .venv build *.egg-info

.venv/.installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("orbitmix needs Python 3.11 or later; try make PYTHON=python3.11")'
	@echo "Installing into .venv, which takes a minute the first time" >&2
	@test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	@$(PIP) -e . || { echo "README.md lists the systems and Pythons that need no compiler" >&2; exit 1; }
	@$(BIN)/python -c 'from orbitmix.pir import Server; Server(1)'  # Compiles the PIR kernels.
	@touch $@

.venv/.dev: .venv/.installed
	@$(PIP) -e '.[dev]'
	@$(BIN)/python -m orbitmix.compiled
	@touch $@
