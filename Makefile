# `make run` and `make test` set up what they need in .venv.

PYTHON ?= python3
MISSION ?= landing
# Left empty, these are what the run folder was last given: in a new one, the quick preset and seed 0.
PRESET ?=
SEED ?=
OPTIONS :=
# The newest is the last for which every dependency has a wheel.
OLDEST_PYTHON ?= 3.11
NEWEST_PYTHON ?= 3.14
TESTS ?= --numprocesses auto --dist worksteal -m "not slow"

BIN := .venv/bin
UV := .venv-uv/bin/uv
SEGMENTS := cli core export ground onboard report sim study
# Tests start many Pythons, and under PYTHONDONTWRITEBYTECODE each would compile gcnet anew.
PRECOMPILE := $(BIN)/python -m compileall -q -x /shipped/ $(SEGMENTS)
SUDO := $(if $(filter 0,$(shell id -u)),,sudo)
DEBIAN_PACKAGES := gcc g++ libc6-dev clang libclang-rt-dev cppcheck \
	gcc-arm-none-eabi libnewlib-arm-none-eabi qemu-system-arm qemu-system-data \
	gcc-sparc64-linux-gnu qemu-system-sparc gcc-riscv64-unknown-elf qemu-system-misc \
	chromium fonts-dejavu-core

.PHONY: run setup test test-slow test-floors test-newest lint bench targets basilisk

run: .venv/installed-train
	$(BIN)/gcnet run "$(MISSION)" $(addprefix --preset ,$(PRESET)) $(addprefix --seed ,$(SEED)) $(OPTIONS)

setup: .venv/installed-dev build/view

test: .venv/installed-dev
	$(PRECOMPILE)
	$(BIN)/pytest --numprocesses auto --dist worksteal -m "not slow"

test-slow: .venv/installed-dev
	$(PRECOMPILE)
	$(BIN)/pytest --numprocesses auto --dist worksteal -m slow

# Every lower bound in pyproject.toml becomes a pin, so a bound that cannot be installed is an error.
test-floors: $(UV)
	$(UV) venv --quiet --clear --python $(OLDEST_PYTHON) .venv-floors
	grep -oE '"[A-Za-z0-9_-]+(\[[a-z,]+\])?>=[0-9.]+' pyproject.toml | sed -E 's/"|\[.*\]//g; s/>=/==/' > .venv-floors/pins.txt
	$(UV) pip install --quiet --python .venv-floors --constraint .venv-floors/pins.txt --editable ".[dev]"
	.venv-floors/bin/pytest $(TESTS)

test-newest: $(UV)
	$(UV) venv --quiet --clear --python $(NEWEST_PYTHON) .venv-newest
	$(UV) pip install --quiet --python .venv-newest --editable ".[dev]"
	.venv-newest/bin/pytest $(TESTS)

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	PYTHONPATH=build/view $(BIN)/lint-imports

bench: .venv/installed-dev
	rm -f build/ratios.json
	$(BIN)/pytest --capture=no --durations=10 tests/benchmarks

# Compilers, analysers, emulators and a browser, on Debian or Ubuntu.
targets:
	$(SUDO) apt-get update -qq
	$(SUDO) env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $(DEBIAN_PACKAGES)

# The independent simulator is large, so it has an environment of its own.
basilisk: .venv/installed-dev .venv-basilisk/installed
	BASILISK_PYTHON=.venv-basilisk/bin/python $(BIN)/pytest tests/basilisk

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "gcnet needs Python 3.11 or later: set PYTHON")'
	$(PYTHON) -m venv .venv

# One stamp for each extra, so that `make run` installs none of the developers' tools.
.venv/installed-%: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing into .venv, which takes a few minutes the first time."
	$(BIN)/python -m pip install --quiet --upgrade pip
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[$*]"
	touch $@ .venv/installed-train

$(UV):
	$(PYTHON) -m venv .venv-uv
	.venv-uv/bin/python -m pip install --quiet uv

.venv-basilisk/installed:
	$(PYTHON) -m venv .venv-basilisk
	.venv-basilisk/bin/python -m pip install --quiet bsk==2.12.1
	touch $@

# Static tools cannot follow the package map in pyproject.toml, so they get these links.
build/view: Makefile
	mkdir -p $@/gcnet
	for segment in $(SEGMENTS); do ln -sfn ../../../$$segment $@/gcnet/$$segment; done
	touch $@
