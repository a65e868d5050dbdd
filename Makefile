# Each target makes its own pinned environment first. With a sourced ROS 2 it uses that one's
# rclpy; otherwise it installs the community wheels, or does without ROS where there are none.
PYTHON ?= python3

ifeq ($(if $(ROS_DISTRO),$(shell $(PYTHON) -c 'import rclpy' 2>/dev/null && echo sourced)),sourced)
VENV := .venv-$(ROS_DISTRO)
VENV_FLAGS := --system-site-packages
PINS := constraints/sourced-ros.txt
ROS_EXTRA :=
else
VENV := .venv
PINS := constraints/wheels.txt
ROS_EXTRA := ros,
ifneq ($(shell uname -sm),Linux x86_64)
ROS_EXTRA :=
NO_ROS := There is no sourced ROS 2, and its wheels are for Linux x86-64 only
endif
endif

METADATA := setup.py attitude_estimation/requirements.py
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint $(PINS)
export ROS_AUTOMATIC_DISCOVERY_RANGE ?= LOCALHOST

.PHONY: demo test test-least lint benchmark docs pins

demo: $(VENV)/demo.ready
ifdef NO_ROS
	@echo "$(NO_ROS): the same flight is simulated and replayed without it."
	$(BIN)/python -m attitude_estimation simulate demo --out out/demo
	$(BIN)/python -m attitude_estimation replay out/demo/bag --out out/demo \
		--filter ekf --filter ukf --filter mmae
else
	$(BIN)/python -m attitude_estimation run demo --out out/demo
endif

test: lint
ifdef NO_ROS
	@echo "$(NO_ROS): the tests that need it are skipped."
endif
	$(BIN)/python -m pytest --numprocesses 2

test-least:
	$(PYTHON) -m venv .venv-least
	.venv-least/bin/python -m pip install --quiet --constraint constraints/least.txt --editable '.[test]'
	.venv-least/bin/python -m pytest --numprocesses 2

lint: $(VENV)/test.ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: $(VENV)-benchmark/ready
	$(VENV)-benchmark/bin/python -m benchmarks $(ONLY)

docs: $(VENV)/demo.ready
	$(BIN)/python -m attitude_estimation.settings.reference > docs/settings.md

# Needs uv. ROS 2's message libraries for Python 3.12 and older were built against NumPy 1.
pins: PIN = uv pip compile setup.py --quiet --upgrade --universal --python-version 3.10 \
	--no-header --no-annotate --extra dask --extra lint --extra test
pins:
	$(PIN) --extra ros --output-file constraints/wheels.txt
	echo 'numpy<2; python_version < "3.13"' | $(PIN) --constraint - --output-file constraints/sourced-ros.txt

$(VENV)/demo.ready: $(METADATA) $(PINS)
	$(PYTHON) -m venv $(VENV_FLAGS) $(VENV)
	$(INSTALL) --editable '.$(if $(ROS_EXTRA),[ros])'
	touch $@

$(VENV)/test.ready: $(VENV)/demo.ready
	$(INSTALL) --editable '.[$(ROS_EXTRA)dask,lint,test]'
	touch $@

# The peers cap versions that our pins exceed, so they get an environment of their own.
$(VENV)-benchmark/ready: $(METADATA) benchmarks/requirements.txt
	$(PYTHON) -m venv $(VENV_FLAGS) $(@D)
	$(@D)/bin/python -m pip install --quiet --editable '.[$(ROS_EXTRA)test]' \
		--requirement benchmarks/requirements.txt
	touch $@
