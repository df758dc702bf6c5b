PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/.ready
QPSJAX := $(BIN)/python -m qpsjax

.PHONY: demo test test-slow test-all newest test-newest lint wheel docs flags validate benchmark tune paper experiments beyond plots

demo: $(READY)
	rm -rf build/demo
	$(QPSJAX) run --scheduler=qps-1,qps-3,islip,mwm --ports=64 --load=0.2,0.4,0.6,0.75 --out=build/demo
	$(QPSJAX) plot build/demo

# pip would compile the bytecode on one core, with that of the packages' own tests.
$(READY): pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --editable ".[dev]"
	$(BIN)/python -m compileall -qq -j0 -x '/tests/' $(VENV)/lib || true
	touch $@

PYTEST := $(BIN)/python -m pytest -q -n 2 --dist=worksteal
# Compiling is most of the quick tests' time, so they ask LLVM for less. The other targets do not.
QUICK_FLAGS := --xla_backend_optimization_level=1

test: $(READY)
	XLA_FLAGS=$(QUICK_FLAGS) $(PYTEST) -m "not slow" $(ARGS)

test-slow: $(READY)
	$(PYTEST) -m slow $(ARGS)

test-all: $(READY)
	$(PYTEST) $(ARGS)

# pip gives the newest JAX only to a recent Python. These tests are those that lean on JAX the most.
UNDER_PYENV = $(wildcard $(shell pyenv root 2> /dev/null)/versions/3.13*/bin/python)
NEWEST = PYTHON=$(lastword python3.13 $(UNDER_PYENV)) VENV=.venv313
CLOSE_TO_JAX := tests/lowering tests/project/test_released_runs.py tests/storage/test_study.py \
	tests/sweeps/test_same_code.py tests/model/test_traced_loads.py tests/estimation/test_comeback.py

newest:
	$(MAKE) --no-print-directory $(NEWEST) .venv313/.ready

test-newest:
	$(MAKE) --no-print-directory $(NEWEST) test ARGS="$(CLOSE_TO_JAX)"

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The wheel alone must hold what the main job needs, so it runs away from the sources.
wheel: $(READY)
	rm -rf dist build/wheel
	$(BIN)/python -m pip wheel --quiet --disable-pip-version-check --no-deps --wheel-dir=dist .
	$(BIN)/python -m zipfile --extract dist/*.whl build/wheel
	test -f build/wheel/qpsjax/py.typed
	cd build/wheel && $(abspath $(BIN))/python -m qpsjax run --ports=4 --load=0.5

docs: $(READY)
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

flags: $(READY)
	$(BIN)/python -m qpsjax.cli.help > flags.md

validate: $(READY)
	$(BIN)/python -m validation.reference
	$(BIN)/python -m validation.coverage
	$(BIN)/python -m validation.drain
	$(BIN)/python -m validation.rare

benchmark: $(READY)
	$(BIN)/python -m benchmarks.against
	$(BIN)/python -m benchmarks.speed $(ARGS)
	$(BIN)/python -m benchmarks.library
	$(BIN)/python -m benchmarks.models
	$(BIN)/python -m benchmarks.drain

tune: $(READY)
	$(BIN)/python -m validation.tuning --plot=plots/tuning $(ARGS)

# The paper, and what goes beyond it.
# Resumable state lives in WORK; only the tables and the figures are published.
EXPERIMENTS := delay_vs_burst capacity delay_vs_ports delay_vs_load delay_vs_rounds replacement bounds
BEYOND := successors capacity_vs_speedup reconfiguration heavy_traffic slowdown drain
WORK := build/paper
RESULTS := runs
PLOTS := plots
PLOT_bounds := --bounds
PLOT_heavy_traffic := --bounds --metric=scaled_backlog

# QUICK=1 takes the same steps with two schedulers on tiny switches, and leaves runs/ and plots/ alone.
ifdef QUICK
WORK := build/quick
RESULTS := $(WORK)/runs
PLOTS := $(WORK)/plots
SMALL := --scheduler=qps-1,islip --ports=4 --pattern=diagonal --replicas=4 --max_seconds=0.1
SMALL_capacity := --bracket=0.2
SMALL_delay_vs_load := --load=0.5 --capacity_from=$(RESULTS)/capacity --capacity_share=0.9
SMALL_delay_vs_rounds := $(SMALL_delay_vs_load)
SMALL_delay_vs_ports := --scheduler=islip --ports=2,4
SMALL_bounds := --scheduler=qps-1
SMALL_delay_vs_burst := --scheduler=islip --burst=2,4
endif

draw = $(QPSJAX) plot $(RESULTS)/$(1) --out=$(PLOTS)/$(1) $(PLOT_$(1))

define publish
mkdir -p $(RESULTS)/$(1) $(PLOTS)
find $(WORK)/$(1) -name results.csv -o -name sizes.csv | xargs -I{} cp {} $(RESULTS)/$(1)/
$(call draw,$(1))
endef

# On a CPU, one experiment fills the cores that another leaves idle while it compiles or draws.
# On an accelerator, one takes all the memory.
AT_ONCE ?= $(shell $(BIN)/python -c "import jax; print(1 + (jax.default_backend() == 'cpu'))")

paper: $(READY)
	$(MAKE) --no-print-directory --jobs=$(AT_ONCE) experiments

experiments: $(EXPERIMENTS:%=paper-%)

ifeq ($(MAKECMDGOALS),experiments)
# Made alone, these read the capacity table that is already there.
paper-delay_vs_load paper-delay_vs_rounds: paper-capacity
# The longest starts first, and has the terminal's one progress bar.
$(filter-out %burst,$(EXPERIMENTS:%=paper-%)): QUIET = $(if $(filter 1,$(AT_ONCE)),,--noprogress)
else
# Each step already uses every core.
.NOTPARALLEL:
endif

beyond: $(BEYOND:%=paper-%)

paper-%: $(READY)
	$(QPSJAX) $(if $(filter capacity%,$*),capacity,run) --flagfile=runs/$*.flags \
		--out=$(WORK)/$* $(SMALL) $(SMALL_$*) $(QUIET) $(ARGS)
	$(call publish,$*)

# Planners choose their own hold times, and the others need a rule, so these are two commands.
paper-drain: $(READY)
	$(QPSJAX) drain --flagfile=runs/drain.flags --out=$(WORK)/drain $(ARGS)
	$(QPSJAX) drain --flagfile=runs/drain.flags --out=$(WORK)/drain $(ARGS) \
		--scheduler=mwm,qps-3,rotor --hold=gated
	$(call publish,drain)

plots: $(EXPERIMENTS:%=plots-%) $(BEYOND:%=plots-%)
	$(QPSJAX) watch --scheduler=qps-1,mwm --load=0.8 --slots=240 --every=4 --out=$(PLOTS)/watch.gif

plots-%: $(READY)
	$(call draw,$*)
