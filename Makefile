# Every target but the two for the service sets up what it needs in .venv, from the lock files in requirements/.

PYTHON ?= python3
VENV ?= .venv
JOBS ?= 4
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check
LOCK := $(BIN)/uv pip compile pyproject.toml --quiet --universal --generate-hashes --python-version 3.11 \
	--custom-compile-command "make lock" $(ARGS)

.PHONY: help demo install uninstall test test-deploy chaos lint format docs lock
.NOTPARALLEL:

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  make %-12s %s\n", $$1, $$2 }' $(MAKEFILE_LIST)
	@echo 'ARGS goes to the tool, as in: make test ARGS="-k glitch". PYTHON picks the interpreter.'

demo: $(VENV)/.base ## Run a simulated site, with no hardware and no broker to install
	@$(BIN)/headend demo $(ARGS)

install: ## Install or upgrade the systemd service (as root)
	@systemd/install.sh

uninstall: ## Remove the service, and keep its config and journal (as root)
	@systemd/uninstall.sh

test: $(VENV)/.dev $(VENV)/.hardware ## Run the tests
	$(BIN)/python -m pytest -n $(JOBS) $(ARGS)

test-deploy: $(VENV)/.dev $(VENV)/.hardware ## Try the service, the image and the packages for real (slow; as root)
	$(BIN)/python -m pytest --timeout 1800 tests/deploy $(ARGS)

chaos: $(VENV)/.base $(VENV)/.hardware ## Cut 10,000 cables while all else fails, and check every event (needs Mosquitto)
	$(BIN)/python -m tests.chaos $(ARGS)

lint: $(VENV)/.dev $(VENV)/.hardware ## Check style and types
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

format: $(VENV)/.dev ## Fix style
	$(BIN)/ruff check --fix-only
	$(BIN)/ruff format

docs: $(VENV)/.base ## Rewrite the tables in docs/ that come from the declarations
	$(BIN)/python tools/reference.py

# The other two locks are held to dev.txt, so that what is deployed is what was tested.
lock: | $(VENV)/bin/pip ## Update requirements/ after a change to pyproject.toml (ARGS=--upgrade for new versions)
	@test -x $(BIN)/uv || $(INSTALL) uv
	$(LOCK) --extra test --extra lint -o requirements/dev.txt
	$(LOCK) -c requirements/dev.txt -o requirements/base.txt
	$(LOCK) -c requirements/dev.txt --extra hardware -o requirements/hardware.txt

$(VENV)/bin/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null || { \
		echo "headend needs Python 3.11 or later, and '$(PYTHON) -V' says: $$($(PYTHON) -V 2>&1)"; \
		echo "Install a newer one and name it, as in: make $(MAKECMDGOALS) PYTHON=python3.12"; exit 1; } >&2
	@$(PYTHON) -m venv $(VENV) || { \
		echo "Python could not make $(VENV). On Debian and Raspberry Pi OS: sudo apt install python3-venv"; exit 1; } >&2

$(VENV)/.base: requirements/base.txt pyproject.toml | $(VENV)/bin/pip
	@echo "Installing headend in $(VENV)"
	@$(INSTALL) --require-hashes -r requirements/base.txt
	@$(INSTALL) --no-deps --editable .
	@touch $@

$(VENV)/.dev: requirements/dev.txt $(VENV)/.base
	@echo "Installing the test and lint tools"
	@$(INSTALL) --require-hashes -r requirements/dev.txt
	@touch $@

# spidev is compiled on the spot. A failure leaves no stamp, so it is tried again once there is a compiler.
$(VENV)/.hardware: requirements/hardware.txt $(VENV)/.base
	@echo "Installing the hardware extra"
	@$(INSTALL) --require-hashes -r requirements/hardware.txt >$@.log 2>&1 && touch $@ || { \
		echo "It needs gcc and Python's headers (see $@.log). Going on without it: the rig's tests will be skipped."; }
