# Every target but those for the services sets up what it needs in .venv, from the lock files in requirements/.

PYTHON ?= python3
VENV ?= .venv
JOBS ?= 8
HA_PYTHON ?= $(shell for each in python3.13 "$${PYENV_ROOT:-$$HOME/.pyenv}"/versions/3.13*/bin/python; do \
	"$$each" -c '' 2>/dev/null && command -v "$$each" && break; done)
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check
# certifi is a list of certificate authorities, which should be current. So no lock has it, and it is installed by itself.
INSTALL_LOCK := $(INSTALL) --require-hashes --no-deps -r
DRAFT := $(VENV)/lock-draft
COMPILE := $(BIN)/uv pip compile --directory $(DRAFT) --quiet --generate-hashes --no-emit-package certifi \
	--custom-compile-command "make lock" $(ARGS)
LOCK := $(COMPILE) --universal --python-version 3.11
# amqtt wants these for plug-ins that headend does not load. On 32-bit ARM they would have to be compiled.
UNUSED := psutil pwdlib argon2-cffi argon2-cffi-bindings cffi pycparser
# hardware.txt is what the service and the image install, so it has these too.
FEATURES := --extra notify --extra spreadsheets
RUNTIME_LOCK := $(LOCK) -c requirements/dev.txt $(addprefix --no-emit-package ,$(UNUSED))
# Unless these name an interpreter, micromamba installs one from conda-forge.
OLDEST_PYTHON ?= .venv-conda-oldest/bin/python
NEWEST_PYTHON ?= .venv-conda-newest/bin/python
# They start real daemons, and between them use every dependency.
QUICK_TESTS ?= tests/daemon/test_startup.py tests/daemon/test_embedded_broker.py tests/daemon/test_links.py \
	tests/chips/test_phy.py tests/cli/test_every_command.py tests/commissioning/test_import.py \
	tests/config/test_mistakes.py tests/history/test_documents.py tests/history/test_from_the_daemon.py \
	tests/monitoring/test_http.py tests/monitoring/test_metrics.py tests/outputs/test_trial.py \
	tests/alarms/test_notify_sender.py tests/access/test_debug_log.py

.PHONY: help demo office-demo install uninstall install-office uninstall-office test test-slow test-all test-versions \
	test-oldest test-newest test-lowest test-deploy homeassistant chaos chaos-office bench lint format docs lock
.NOTPARALLEL:
# The tests start Python hundreds of times.
unexport PYTHONDONTWRITEBYTECODE

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  make %-16s %s\n", $$1, $$2 }' $(MAKEFILE_LIST)
	@echo 'ARGS goes to the tool, as in: make test ARGS="-k glitch". PYTHON picks the interpreter.'

demo: $(VENV)/.base ## Run a simulated site, with no hardware and no broker to install
	@$(BIN)/headend demo $(ARGS)

office-demo: $(VENV)/.office ## Run a simulated fleet with its office, with no broker or database to install
	@$(BIN)/headend office demo $(ARGS)

install: ## Install or upgrade the systemd service (as root)
	@systemd/install.sh

uninstall: ## Remove the service, and keep its config and journal (as root)
	@systemd/uninstall.sh

install-office: ## Install or upgrade the office's systemd service (as root)
	@systemd/install.sh --office

uninstall-office: ## Remove the office's service, and keep its config and history (as root)
	@systemd/uninstall.sh --office

test: MARKERS := not slow and not deploy
test-slow: MARKERS := slow and not deploy
test-all: MARKERS := not deploy
test: ## Run the tests, but for the slow ones
test-slow: ## Run the slow tests: the browser, Home Assistant, the wheel, outages of the office and a short chaos run
test-all: ## Run both in one go
test test-slow test-all: $(VENV)/.dev $(VENV)/.hardware
	$(BIN)/python -m pytest -n $(JOBS) --dist worksteal -m "$(MARKERS)" $(ARGS)

test-versions: test-oldest test-newest test-lowest ## Run the next three

test-oldest: .venv-oldest/.done ## Run the quick tests on the oldest Python that headend allows (needs micromamba)
test-newest: .venv-newest/.done ## Run them on the newest Python (needs micromamba)
test-lowest: .venv-lowest/.done ## Run them with the lowest dependencies that pyproject.toml allows (needs micromamba)
test-oldest test-newest test-lowest:
	@$(<D)/bin/python --version
	HEADEND_TEST_FRESH_PYTHON=1 $(<D)/bin/python -m pytest -n $(JOBS) --dist worksteal $(QUICK_TESTS) $(ARGS)

test-deploy: $(VENV)/.dev $(VENV)/.hardware ## Try the service, the image and the packages for real (slow; as root)
	HEADEND_TEST_FRESH_PYTHON=1 $(BIN)/python -m pytest --timeout 1800 -o norecursedirs= -m deploy $(ARGS)

homeassistant: .venv-homeassistant/.done ## Install Home Assistant, so that `make test-slow` tries it (needs Python 3.13)

bench: $(VENV)/.dev $(VENV)/.hardware .venv-peer/.done ## Measure against a bare loop and mqtt-io (needs Mosquitto)
	$(BIN)/python -m benchmarks $(ARGS)

chaos: $(VENV)/.base $(VENV)/.hardware ## Cut 10,000 cables while all else fails, and check every event (needs Mosquitto)
	$(BIN)/python -m tests.chaos $(ARGS)

chaos-office: $(VENV)/.dev $(VENV)/.hardware ## Kill sites, the broker, PostgreSQL and the office in turn, and check each event
	$(BIN)/python -m tests.office.chaos $(ARGS)

lint: $(VENV)/.dev $(VENV)/.hardware ## Check style and types
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(VENV)/.dev ## Fix style
	$(BIN)/ruff check --fix-only
	$(BIN)/ruff format

docs: $(VENV)/.base ## Rewrite the tables in docs/ that come from the declarations
	$(BIN)/python tools/reference.py

# The other two locks are held to dev.txt, so that what is deployed is what was tested.
# All are made in a copy, so that a failure or a refused pin changes none.
lock: | $(BIN)/uv ## Update requirements/ after a change to pyproject.toml (ARGS=--upgrade for new versions)
	@rm -rf $(DRAFT) && mkdir $(DRAFT) && cp -R pyproject.toml requirements $(DRAFT)
	$(LOCK) pyproject.toml $(FEATURES) --extra office --extra test --extra lint -o requirements/dev.txt
	$(RUNTIME_LOCK) pyproject.toml -o requirements/base.txt
	$(RUNTIME_LOCK) pyproject.toml $(FEATURES) --extra hardware -o requirements/hardware.txt
	$(RUNTIME_LOCK) pyproject.toml --extra office -o requirements/office.txt
	$(LOCK) requirements/peer.in -o requirements/peer.txt
	$(COMPILE) --python "$(HA_PYTHON)" requirements/homeassistant.in -o requirements/homeassistant.txt
	$(BIN)/python tools/check_locks.py $(DRAFT)/requirements/*.txt
	@cp $(DRAFT)/requirements/*.txt requirements

$(BIN)/uv: | $(VENV)/bin/pip
	@$(INSTALL) uv

.venv-homeassistant/.done: requirements/homeassistant.txt | $(BIN)/uv
	@test -n "$(HA_PYTHON)" || { echo "Home Assistant needs Python 3.13. Install it, or name it in HA_PYTHON." >&2; exit 1; }
	$(BIN)/uv venv --quiet --allow-existing --no-python-downloads --python "$(HA_PYTHON)" $(@D)
	$(BIN)/uv pip sync --quiet --require-hashes --python $(@D) $<
	$(BIN)/uv pip install --quiet --upgrade --python $(@D) certifi
	@touch $@

.venv-peer/.done: requirements/peer.txt | $(BIN)/uv
	$(BIN)/uv venv --quiet --allow-existing --python $(BIN)/python $(@D)
	$(BIN)/uv pip sync --quiet --require-hashes --python $(@D) $<
	$(BIN)/uv pip install --quiet --upgrade --python $(@D) certifi
	@touch $@

.venv-conda-oldest/bin/python: CONDA_PYTHON := python==3.11.0
.venv-conda-newest/bin/python: CONDA_PYTHON := python
.venv-conda-%/bin/python:
	@command -v micromamba >/dev/null || { \
		echo "Install micromamba, or give the paths of interpreters in OLDEST_PYTHON and NEWEST_PYTHON." >&2; exit 1; }
	micromamba create --quiet --yes --prefix "$(CURDIR)/.venv-conda-$*" --channel conda-forge "$(CONDA_PYTHON)"

.venv-oldest/.done: $(OLDEST_PYTHON)
.venv-newest/.done: $(NEWEST_PYTHON)
.venv-oldest/.done: INTERPRETER := $(OLDEST_PYTHON)
.venv-newest/.done: INTERPRETER := $(NEWEST_PYTHON)
.venv-oldest/.done .venv-newest/.done: requirements/dev.txt requirements/hardware.txt pyproject.toml | $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python $(INTERPRETER) $(@D)
	$(BIN)/uv pip sync --quiet --require-hashes --python $(@D) requirements/dev.txt requirements/hardware.txt
	$(BIN)/uv pip install --quiet --python $(@D) --no-deps certifi --editable .
	@touch $@

# The test tools have no lower bounds, so they are added in a second step.
.venv-lowest/.done: $(OLDEST_PYTHON) pyproject.toml | $(BIN)/uv
	$(BIN)/uv venv --quiet --clear --python $< $(@D)
	$(BIN)/uv pip compile --quiet --python $(@D) --resolution lowest-direct pyproject.toml $(FEATURES) --extra office --extra hardware \
		-o $(@D)/lowest.txt
	$(BIN)/uv pip install --quiet --python $(@D) -r $(@D)/lowest.txt --editable ".[test]"
	@touch $@

$(VENV)/bin/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null || { \
		echo "headend needs Python 3.11 or later, and '$(PYTHON) -V' says: $$($(PYTHON) -V 2>&1)"; \
		echo "Install a newer one and name it, as in: make $(MAKECMDGOALS) PYTHON=python3.12"; exit 1; } >&2
	@$(PYTHON) -m venv $(VENV) || { \
		echo "Python could not make $(VENV). On Debian and Raspberry Pi OS: sudo apt install python3-venv"; exit 1; } >&2

$(VENV)/.base: requirements/base.txt pyproject.toml | $(VENV)/bin/pip
	@echo "Installing headend in $(VENV)"
	@$(INSTALL_LOCK) requirements/base.txt
	@$(INSTALL) --upgrade certifi
	@$(INSTALL) --no-deps --editable .
	@touch $@

$(VENV)/.office: requirements/office.txt $(VENV)/.base
	@echo "Installing the office extra"
	@$(INSTALL_LOCK) requirements/office.txt
	@touch $@

$(VENV)/.dev: requirements/dev.txt $(VENV)/.base
	@echo "Installing the test and lint tools"
	@$(INSTALL_LOCK) requirements/dev.txt
	@touch $@

# spidev is compiled on the spot. A failure leaves no stamp, so it is tried again once there is a compiler.
$(VENV)/.hardware: requirements/hardware.txt $(VENV)/.base
	@echo "Installing the hardware extra"
	@$(INSTALL_LOCK) requirements/hardware.txt >$@.log 2>&1 && touch $@ || { \
		echo "It needs gcc and Python's headers (see $@.log). Going on without it: the rig's tests will be skipped."; }
