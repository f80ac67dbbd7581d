PYTHON ?= python3
BIN := .venv/bin

# DVC stages and tests call `eegops` by name.
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: setup demo test test-slow lint benchmark rehearsal fuzz pretrained reference

setup: .venv/.installed

.venv/.installed: pyproject.toml constraints.txt
	@$(PYTHON) .ci/check_platform.py
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode \
		--constraint constraints.txt --editable '.[cluster,dev]'
	@# The scorer that a test compares ours with asks for Python 3.12, and runs on 3.11 too.
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt \
		--no-deps --ignore-requires-python szcore-evaluation epilepsy2bids
	touch $@

demo: setup
	$(BIN)/eegops demo

test: setup
	$(BIN)/pytest -m 'not slow' --numprocesses 2 --dist loadfile

test-slow: setup
	$(BIN)/pytest -m slow --numprocesses 2 --dist loadfile

benchmark: setup
	$(BIN)/python -m benchmarks.speed

rehearsal: setup
	$(BIN)/python -m benchmarks.corpus --hours 20
	$(BIN)/python -m benchmarks.corpus --hours 200

# The service, then five minutes for each parser. FUZZ_EXAMPLES and FUZZ_SECONDS shorten them.
# The parsers run in workers, so that a crash of one leaves the others their turn.
fuzz: setup
	$(BIN)/pytest --capture no tests/fuzzing/fuzz_service.py
	@# Arrow's own allocator reserves more address space than the parsers are allowed.
	ARROW_DEFAULT_MEMORY_POOL=system $(BIN)/pytest --verbose --numprocesses 2 tests/fuzzing/fuzz_parsers.py

# Builds the detector that ships in the package. It takes the data of its params.yaml.
pretrained: setup
	$(BIN)/dvc repro pipelines/pretrained/dvc.yaml
	rm -rf src/eegops/pretrained
	$(BIN)/eegops export pipelines/pretrained/bundles/champion src/eegops/pretrained

reference: setup
	$(BIN)/python -m docs.make_reference

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
