PYTHON ?= python3

.PHONY: demo test docs tutorials test-tutorials test-numpy1 test-newest-python fuzz benchmarks clean

demo: .venv/installed
	.venv/bin/ssm-epi demo

test: .venv/installed-for-tests
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/pytest -q -n 2

docs: .venv/installed-for-docs
	rm -rf build/site
	.venv/bin/sphinx-build -q --fail-on-warning -E -c docs/site -d build/doctrees . build/site
	@echo "The site is at build/site/index.html"

test-tutorials: .venv/installed
	.venv/bin/python docs/site/run_tutorials.py $(ONLY)

tutorials: .venv/installed
	.venv/bin/python docs/site/run_tutorials.py --update $(ONLY)

# The `particles` library needs NumPy 1, so the tests and benchmarks that use it run here.
test-numpy1: .venv-numpy1/installed
	.venv-numpy1/bin/pytest -q -n 2

# What a new user would install today runs the demo, and a script and saved fits of version 0.1.0.
test-newest-python:
	.ci/newest-python

MINUTES ?= 5
GIGABYTES ?= 6

fuzz: .venv/installed-for-tests
	PYTHONPATH=tests .venv/bin/python -m fuzz $(ONLY) --minutes $(MINUTES) --gigabytes $(GIGABYTES) $(ARGS)

BENCHMARKS = speed guided seasonal consett bands realtime flusight nowcasts real_series unaided alarms \
	shares ablation published panels other_models mechanisms fit_cost random_walk coupled \
	direct ontario trajectory smoothers trend_filter trend_solvers tsir workers reading \
	refusals

benchmarks: .venv-numpy1/installed
	for script in $(or $(ONLY),$(BENCHMARKS)); do \
		.venv-numpy1/bin/python benchmarks/$$script.py $(ARGS) || exit 1; \
	done

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/python -m pip install -q -e . "numpy>=2"
	touch $@

.venv/installed-for-tests: .venv/installed
	.venv/bin/python -m pip install -q -e ".[test,lint]"
	touch $@

# KaTeX, with its fonts, typesets the mathematics.
.venv/installed-for-docs: .venv/installed
	@command -v npm >/dev/null || { echo "The site needs Node.js with npm." >&2; exit 1; }
	.venv/bin/python -m pip install -q -e ".[docs]"
	npm install --silent --no-save --no-package-lock --ignore-scripts --prefix .venv/katex katex@0.16
	touch $@

.venv-numpy1/installed: pyproject.toml
	$(PYTHON) -m venv .venv-numpy1
	.venv-numpy1/bin/python -m pip install -q -e ".[test,particles]" "numpy==1.26.*"
	touch $@

clean:
	rm -rf build .venv .venv-numpy1 .mypy_cache .pytest_cache .ruff_cache .hypothesis
