export OMP_NUM_THREADS := 1
# Open MPI otherwise refuses root, and more ranks than cores.
export OMPI_ALLOW_RUN_AS_ROOT := 1
export OMPI_ALLOW_RUN_AS_ROOT_CONFIRM := 1
export OMPI_MCA_rmaps_base_oversubscribe := 1
export PRTE_MCA_rmaps_default_mapping_policy := :oversubscribe

MPIEXEC ?= mpiexec
PY := .venv/bin/python

.PHONY: demo test lint docs env benchmark

demo: env
	$(MPIEXEC) -n 2 .venv/bin/dualporosity run demos/cases/horizontal.toml --output results/horizontal

# Where PYTHONDONTWRITEBYTECODE is set, each rank that a test starts would compile the package anew.
test: env
	@$(PY) -m compileall -q dualporosity solvers demos benchmarks
	$(PY) -m pytest $(or $(ARGS),-n 2 --dist worksteal)

# mypy and import-linter need solvers/ and demos/ in the places where they are installed.
lint: env
	$(PY) -m ruff check .
	$(PY) -m ruff format --check .
	rm -rf build/typecheck && mkdir -p build/typecheck
	cp -r dualporosity benchmarks build/typecheck && cp -r solvers demos build/typecheck/dualporosity
	cd build/typecheck && ../../$(PY) -m mypy --config-file ../../setup.cfg \
		--cache-dir ../../.mypy_cache dualporosity benchmarks
	cd build/typecheck && ../../$(PY) -c 'from importlinter.cli import lint_imports_command as run; run()' \
		../../setup.cfg --no-cache

# The build starts afresh, because Sphinx does not repeat its warnings about unchanged pages.
docs: env
	rm -rf build/docs build/doctrees
	$(PY) -m sphinx --quiet --fail-on-warning --doctree-dir build/doctrees docs build/docs
	@echo "The manual is in build/docs/index.html"

env:
	@scripts/make-env.sh

benchmark: env
	$(PY) -m pip install --quiet ngsolve
	$(PY) -m benchmarks.run $(ARGS)
