# Every target makes or updates the virtual environment that it needs.

PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
PATH_SEPARATOR := :
ifeq ($(OS),Windows_NT)
# There, run make from Git's bash. Meson would prefer any gcc on the path to Visual Studio.
BIN := $(abspath $(VENV))/Scripts
PATH_SEPARATOR := ;
COMPILER := -Csetup-args=--vsenv
export PYTHONUTF8 := 1
endif
PIP := $(BIN)/pip --disable-pip-version-check --quiet
BUILD := --no-build-isolation $(COMPILER)
# Many tests wait for other processes, so there is a spare worker.
PYTEST = -q -n $(shell $(PYTHON) -c "import os; print(os.cpu_count() + 1)") --dist worksteal
SOURCES := meson.build meson.options $(shell find src -type f -not -name '*.pyc')
COMPILED := $(subst /,.,$(patsubst src/%.pyi,%,$(filter %.pyi,$(SOURCES))))
export PATH := $(BIN)$(PATH_SEPARATOR)$(PATH)
# pip compiles no bytecode here, since most is never imported. So the first import has to keep it.
unexport PYTHONDONTWRITEBYTECODE
# Python is not built with the sanitizers, so their runtime has to be loaded first.
SANITIZED = PYTHONPATH=$(abspath build/checked-site):$(abspath tests):$(CURDIR) \
	LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so)" \
	ASAN_OPTIONS=detect_leaks=0:quarantine_size_mb=16$(CAP) UBSAN_OPTIONS=halt_on_error=1

.PHONY: demo test dev editable docs platforms dist wheels
.PHONY: bytecode lint bench sweep paper compare sanitize fuzz checked-site clean
.SECONDARY:

demo: $(VENV)/with-examples
	$(BIN)/python examples/demo.py

# Lint has one thread, so beside it the tests' imports are compiled, which each worker would repeat.
test: $(VENV)/with-test
	$(MAKE) --no-print-directory -j2 lint bytecode
	$(BIN)/pytest $(PYTEST)

bytecode: $(VENV)/with-test
	$(BIN)/pytest --collect-only -qqq --disable-warnings > /dev/null || true

lint: $(VENV)/with-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	@$(BIN)/cython-lint $(filter %.pyx %.pxd %.pxi,$(SOURCES)) tests/harness.pyx
	$(BIN)/mypy
	$(BIN)/stubtest --mypy-config-file pyproject.toml --ignore-disjoint-bases \
		--ignore-missing-stub $(COMPILED)

dev:
	$(MAKE) --no-print-directory editable VENV=.venv-dev
	@echo "Now run: . .venv-dev/bin/activate"

editable: $(VENV)/with-tools
	$(PIP) install --no-compile --editable ".[test]" $(BUILD) -Cbuild-dir=build/dev \
		-Csetup-args=-Dchecked=$(if $(DEBUG),true,false) \
		-Csetup-args=-Dbuildtype=$(if $(DEBUG),debug,release)

# Sphinx would not repeat the warnings of a page that it has read before.
docs: $(VENV)/with-docs
	rm -rf build/docs docs/api docs/gallery
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning -d build/doctrees docs build/docs
	$(BIN)/python tools/check_links.py build/docs

dist: $(VENV)/group-release
	rm -rf dist
	$(BIN)/python -m build $(COMPILER)
	$(BIN)/twine check --strict dist/*
	$(BIN)/python tools/check_install.py
	$(BIN)/check-jsonschema --builtin-schema vendor.github-workflows .github/workflows/*.yml
	for system in linux macos windows; do \
		$(BIN)/cibuildwheel --platform $$system --print-build-identifiers || exit; done

wheels: $(VENV)/group-release
	$(BIN)/cibuildwheel

bench: $(VENV)/with-bench
	$(BIN)/python -m bench micro
	$(BIN)/python -m bench many
	$(BIN)/python -m bench decays
	$(BIN)/python -m bench curves
	$(BIN)/python -m bench parallel
	$(BIN)/python -m bench overhead

sweep: $(VENV)/with-bench
	$(BIN)/python -m bench sweep clean
	$(BIN)/python -m bench sweep noisy
	$(BIN)/python -m bench sweep rough --first 100000
	$(BIN)/python -m bench sweep nonconvex --first 1000000 --count 10000
	$(BIN)/python -m bench sweep far --first 1000000
	$(BIN)/python -m bench fits --first 100000
	$(BIN)/python -m bench loud --first 3000000 --count 4000
	$(BIN)/python -m bench likelihoods
	$(BIN)/python -m bench planted --first 300000
	$(BIN)/python tests/run/checkpoint/kills.py

paper: $(VENV)/with-bench
	$(BIN)/python -m bench paper

compare: $(VENV)/with-peers
	$(BIN)/python -m bench compare
	$(BIN)/python -m bench gaps
	$(BIN)/python -m bench cutest
	$(BIN)/python -m bench whole --first 700000 --count 100
	$(BIN)/python -m bench banded
	$(BIN)/python -m bench portfolio
	$(BIN)/python -m bench polyhedra
	$(BIN)/python -m bench images
	$(BIN)/python -m bench noise
	$(BIN)/python -m bench loud --first 1000000 --peers 500 0
	$(BIN)/python -m bench evolution
	$(BIN)/python -m bench sums
	$(BIN)/python -m bench queries

platforms: $(VENV)/with-test $(VENV)/group-release
	$(BIN)/python tools/platforms.py $(ARGS)

sanitize: checked-site
	$(SANITIZED) $(BIN)/pytest $(PYTEST) --capture=sys

fuzz: CAP := :max_allocation_size_mb=1024:hard_rss_limit_mb=2048
fuzz: checked-site
	$(SANITIZED) $(BIN)/python -O tests/run/checkpoint/fuzz.py

checked-site: $(VENV)/with-test
	$(PIP) install . --no-build-isolation --no-deps --upgrade --target build/checked-site \
		-Cbuild-dir=build/checked -Csetup-args=-Dchecked=true -Csetup-args=-Doptimization=1 \
		-Csetup-args=-Db_sanitize=address,undefined -Csetup-args=-Db_lundef=false

clean:
	rm -rf build dist wheelhouse docs/api docs/gallery $(VENV) .venv-dev

# Builds are not isolated, so an extra that ships no wheel (copt) needs a recent setuptools here.
$(VENV)/with-tools: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(PIP) install --no-compile "meson-python>=0.18" ninja "Cython>=3.1" "numpy>=2.0" "setuptools>=70.1"
	touch $@

$(VENV)/group-%: $(VENV)/with-tools
	$(BIN)/python -m pip --disable-pip-version-check --quiet install "pip>=25.1"
	$(PIP) install --no-compile --group $*
	touch $@

# A real install, not an editable one, so that the tests see what a wheel holds.
$(VENV)/with-%: $(VENV)/with-tools $(SOURCES)
	@echo "Building zolk and installing its '$*' extra; the first time takes a few minutes."
	$(PIP) install --no-compile ".[$*]" $(BUILD) -Cbuild-dir=build/$(notdir $(VENV))
	touch $@
