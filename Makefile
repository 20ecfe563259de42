PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check
TEMPLATES := engine/console/templates

.PHONY: demo test test-slow lint format bench lock chaos chaos-guards chaos-overload

demo: $(VENV)/.runtime
	@exec $(BIN)/piippu demo

# The tests start the command over a hundred times, and Python may be set not to keep bytecode.
test test-slow: $(VENV)/.dev
	@$(BIN)/python -m compileall -q billing subscriptions engine
	$(BIN)/pytest -q -n 3 -rs -m "$(if $(filter test,$@),not )slow"

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/djlint $(TEMPLATES) --check --lint
	$(BIN)/mypy
	$(BIN)/lint-imports

# djLint exits with 1 when it has changed a file, unless it is told only to warn.
format: $(VENV)/.dev
	$(BIN)/ruff format .
	$(BIN)/djlint $(TEMPLATES) --reformat --quiet --warn

# One alone: make bench NAME=live_content
bench: $(VENV)/.dev
	$(BIN)/python -m tests.benchmarks $(if $(filter command line,$(origin NAME)),$(NAME))

SEED ?= 1
# `make chaos MILLION=1` makes the run of a million messages.
chaos: $(VENV)/.dev
	$(BIN)/python -m tests.chaos --seed $(SEED) $(if $(MILLION),--million)

chaos-guards: $(VENV)/.dev
	$(BIN)/python -m tests.chaos.guards --seed $(SEED)

chaos-overload: $(VENV)/.dev
	$(BIN)/python -m tests.chaos.overload

# Pins what is installed now. To upgrade: empty the lock file, remove the venv, `make test lock`.
lock: $(VENV)/.dev
	$(BIN)/python -m pip freeze --exclude-editable > requirements.lock

# Debian and Ubuntu ship Python without ensurepip; there the system's pip fills the venv.
$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Piippu needs Python 3.11 or newer. Try: make PYTHON=python3.11")'
	@$(PYTHON) -m venv $(VENV) >/dev/null 2>&1 \
	  || { $(PYTHON) -m venv --clear --without-pip $(VENV) && $(PYTHON) -m pip --python $(BIN)/python install --quiet pip; } \
	  || { echo "This Python has neither venv nor pip. On Debian and Ubuntu: apt install python3-venv" >&2; exit 1; }

$(VENV)/.runtime: pyproject.toml requirements.lock | $(BIN)/pip
	@echo "Installing Piippu into $(VENV). The first time takes about a minute."
	@$(INSTALL) -c requirements.lock -e .
	@touch $@

$(VENV)/.dev: pyproject.toml requirements.lock | $(BIN)/pip
	@echo "Installing Piippu and its test tools into $(VENV). The first time takes a minute or two."
	@$(INSTALL) -c requirements.lock -e '.[dev]'
	@touch $@ $(VENV)/.runtime
