# Each target sets up what it needs in .venv.
PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready

.PHONY: demo test test-slow test-long test-oldest matrix lint firmware bench footprint accuracy deadline decisions filters monitor protection float32-costs limits

demo: $(READY)
	$(BIN)/python examples/gnss_receiver.py build/demo
	$(BIN)/gqrgen check build/demo/log.csv --spec examples/raim.toml --protection

test: $(READY)
	$(BIN)/python -m pytest -n auto --dist worksteal -m "not slow"

test-slow: $(READY)
	$(BIN)/python -m pytest -n auto --dist worksteal -m slow

test-long: $(READY)
	HYPOTHESIS_PROFILE=long $(BIN)/python -m pytest -n auto --dist worksteal

# An ordinary install of the oldest NumPy, beside the newest of all else that pip will give it.
test-oldest:
	$(PYTHON) -m venv --clear build/oldest
	build/oldest/bin/python -m pip install --quiet . "numpy==1.26.0" hypothesis pandas pytest pytest-xdist
	build/oldest/bin/python -m pytest -n auto --dist worksteal -m "not slow" -W error::FutureWarning \
		tests/test_cli.py tests/test_host.py tests/test_release.py tests/test_signals.py tests/test_sky_logs.py

matrix: $(READY)
	$(BIN)/python tests/matrix.py $(if $(SPECS),--specs $(SPECS))

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

firmware:
	cmake -S examples/firmware -B build/firmware --toolchain cortex-m4f.cmake
	cmake --build build/firmware --target run

# These print figures. With WRITE=1 they also put them into docs/.
bench: $(READY)
	$(BIN)/python benchmarks/speed.py $(if $(WRITE),--write)

accuracy: $(READY)
	$(BIN)/python benchmarks/accuracy.py $(if $(WRITE),--write)

deadline: $(READY)
	$(BIN)/python benchmarks/deadline.py $(if $(WRITE),--write)

decisions: $(READY)
	$(BIN)/python benchmarks/decisions.py $(if $(WRITE),--write)

filters: $(READY)
	$(BIN)/python benchmarks/filters.py $(if $(WRITE),--write)

monitor: $(READY)
	$(BIN)/python benchmarks/monitor.py $(if $(WRITE),--write)

protection: $(READY)
	$(BIN)/python benchmarks/protection.py $(if $(WRITE),--write)

limits: $(READY)
	$(BIN)/python benchmarks/limits.py $(if $(WRITE),--write)

footprint: $(READY)
	$(BIN)/python benchmarks/footprint.py $(if $(WRITE),--write)

float32-costs: $(READY)
	$(BIN)/python benchmarks/float32_costs.py $(if $(WRITE),--write)

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
