PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow lint docs bench clean

demo: $(VENV)/.run
	$(BIN)/fpt example ou_level | $(BIN)/fpt run - --law

# Two workers use both cores, so threads of the linear algebra would only spin.
test: $(VENV)/.dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n 2 --dist loadfile

test-slow: $(VENV)/.dev
	$(BIN)/python -m pytest -m slow

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.dev
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/site

bench: $(VENV)/.dev $(VENV)/.bench .venv-brian2/bin/python
	$(BIN)/python -m experiments.bench $(TOPICS)

clean:
	rm -rf $(VENV) .venv-brian2 build dist experiments/out
	find . -name __pycache__ -type d -prune -exec rm -rf {} +

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.run: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.dev $(VENV)/.bench: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@

# Brian2 needs an older NumPy. If it does not install, the benchmark skips it.
.venv-brian2/bin/python:
	$(PYTHON) -m venv .venv-brian2
	$@ -m pip install --quiet brian2 'numpy<2.3' setuptools || rm -rf .venv-brian2
