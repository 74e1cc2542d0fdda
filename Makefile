PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
BUILD := $(BIN)/python setup.py --quiet build_ext --inplace

.PHONY: demo test lint docs bench validate sanitize build clean
.PRECIOUS: $(VENV)/.has-%
# Packages are installed uncompiled, to save time, so Python must keep what it compiles.
unexport PYTHONDONTWRITEBYTECODE

demo: $(VENV)/.has-build $(VENV)/.has-demo
	FTPS_BUILD=best $(BUILD)
	$(BIN)/python examples/demo.py

test: build $(VENV)/.has-test
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 $(ARGS)

lint: $(VENV)/.has-build $(VENV)/.has-test $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(abspath $(BIN)):$$PATH" cython-lint $$(find ftps -name '*.pyx' -o -name '*.pxd' -o -name '*.pxi')
	$(BIN)/mypy
	$(BIN)/check-jsonschema --builtin-schema vendor.github-workflows .github/workflows/*.yml

docs: build $(VENV)/.has-docs
	rm -rf docs/generated build/site
	$(BIN)/python -m sphinx --quiet --fail-on-warning --keep-going docs build/site

bench: build $(VENV)/.has-bench
	$(BIN)/python -m benchmarks $(ARGS)

validate: build $(VENV)/.has-test
	$(BIN)/python -m validation $(ARGS)
	$(if $(ARGS),,OMP_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 --repeats)

# The checked build gets a copy of the tree, so that the fast one stays in place. Python itself
# frees little at exit, so leaks are left to the tests that trace allocations.
CHECKED := build/sanitize/checkout
sanitize: $(VENV)/.has-build $(VENV)/.has-test
	mkdir -p $(CHECKED)
	git ls-files -z --cached --others --exclude-standard | tar --null -T - -c | tar -C $(CHECKED) -x
	ln -sfn $(abspath ../shared) $(CHECKED)/../shared
	cd $(CHECKED) && export FTPS_SANITIZE=1 FTPS_BUILD=machine PYTHONPATH=$(abspath $(CHECKED)) \
	&& $(abspath $(BIN))/python setup.py --quiet build_ext --inplace \
	&& LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so)" \
	ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 \
	$(abspath $(BIN))/python -m pytest -n 2 --capture=sys $(ARGS)

build: $(VENV)/.has-build
	FTPS_BUILD=machine $(BUILD)

# The .pth file makes this checkout importable from the venv, wherever a script is run.
$(VENV)/.created:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet 'pip>=25.1'
	echo "$(CURDIR)" > "$$($(BIN)/python -c 'import site; print(site.getsitepackages()[0])')/ftps.pth"
	touch $@

$(VENV)/.has-%: pyproject.toml $(VENV)/.created
	$(BIN)/python -m pip install --quiet --no-compile --group $*
	touch $@

clean:
	rm -rf build dist *.egg-info
	find ftps -name '*.so' -delete
