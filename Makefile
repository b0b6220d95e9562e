# Each target sets up what it needs in .venv. Python 3.11 or later, on a 64-bit system.
PYTHON ?= python3
PYTHON_313 ?= python3.13
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: demo install kernels test test-bluetooth test-install test-home-assistant test-oldest fuzz lint cells accuracy bench arm clean

demo: .venv/.run  ## A simulated pack, a broker and the daemon. Flags go in ARGS.
	@exec $(BIN)/bms demo $(ARGS)

install: .venv/.lab  ## The bms command, with fitting and plots, as .venv/bin/bms

# Compiled first, so that the tests' workers do not each compile the same ones.
kernels: .venv/.dev
	$(BIN)/python -c "from bms_service import Pack; Pack('inr18650-20r').warm_up()"

# The workers fill the cores, so more threads in each would only spin.
test: kernels
	OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses 3 --dist loadgroup $(ARGS)

# A few samples do not pay for optimised kernels, so these are compiled in a hurry.
test-bluetooth: .venv-bluetooth/.ready  ## The Bluetooth drivers against a BlueZ stand-in; needs Python 3.12 or later
	NUMBA_OPT=0 NUMBA_CACHE_DIR=$(CURDIR)/.venv-bluetooth/kernels .venv-bluetooth/bin/pytest tests/bluetooth $(ARGS)

test-install: .venv/.dev  ## The wheel, a git URL and the install script, each into a new environment; needs root
	$(BIN)/pytest tests/install

test-home-assistant: .venv/.dev  ## Against a real Home Assistant; needs Python 3.13 as PYTHON_313
	$(PYTHON_313) -m venv .venv-home-assistant
	.venv-home-assistant/bin/pip install --quiet --requirement tests/home_assistant/requirements.txt
	HOME_ASSISTANT_PYTHON=.venv-home-assistant/bin/python $(BIN)/pytest -s tests/home_assistant

test-oldest: .venv/.dev  ## The daemon and the commands, on the oldest versions that pyproject.toml allows
	$(PYTHON) -m venv --clear .venv-oldest
	sed -nE '/^dependencies/,/^]/s/^ *"([^">]+)>=([0-9.]+).*/\1==\2/p' pyproject.toml >.venv-oldest/oldest.txt
	.venv-oldest/bin/pip install --quiet --constraint .venv-oldest/oldest.txt --editable ".[dev]"
	.venv-oldest/bin/pytest $(or $(ARGS),tests/daemon tests/cli tests/drivers tests/test_pack.py)

fuzz: .venv/.fuzz  ## atheris on every codec and the log reader; ARGS="--seconds 30 jbd" picks
	$(BIN)/python -m tests.fuzz $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

cells: .venv/.lab  ## Refit every built-in cell from BMS_DATASETS
	$(BIN)/python -m bms_service.lab.fit.builtin $(ARGS)

accuracy: .venv/.lab  ## Rewrite the tables of docs/accuracy.md from BMS_DATASETS
	$(BIN)/python -m benchmarks.accuracy

bench: .venv/.bench  ## Rewrite the table of docs/performance.md
	$(BIN)/python -m benchmarks.speed

arm: .venv/.dev  ## The filter's tests and a replay on emulated aarch64; needs Debian
	benchmarks/arm/run.sh

clean:
	rm -rf .venv .venv-* build *.egg-info

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv-bluetooth/.ready: pyproject.toml constraints.txt
	python=$$(.ci/newer-python) && "$$python" -m venv .venv-bluetooth
	$(subst .venv/,.venv-bluetooth/,$(INSTALL)) --editable ".[ble]" hypothesis pytest pytest-timeout
	@touch $@

.venv/.run: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing into .venv"
	@$(INSTALL) --editable .
	@touch $@

.venv/.%: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing the $* extra into .venv"
	@$(INSTALL) --editable ".[$*]"
	@touch $@ .venv/.run
