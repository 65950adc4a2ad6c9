PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: demo test quick lint docs schemas

demo: $(VENV)/.runtime
	@mkdir -p build
	$(BIN)/greensfc plan src/greensfc/examples/abilene.yaml --survive server --time-limit 3 \
		-o build/abilene-plan.json --report build/abilene.html
	$(BIN)/greensfc check src/greensfc/examples/abilene.yaml build/abilene-plan.json
	@echo "Open build/abilene.html in a browser to see the plan, and its repair for each failure."

quick: SUBSET := -m "not slow"
test quick: $(VENV)/.dev
	@# Compile the solver once, rather than in both test processes.
	$(BIN)/greensfc plan src/greensfc/examples/abilene.yaml --survive server --iterations 100 -o - > /dev/null
	$(BIN)/pytest -n 2 --dist worksteal $(SUBSET)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.dev
	$(BIN)/zensical build --clean --strict
	$(BIN)/pytest --quiet tests/docs/test_links.py
	@echo "Open build/site/index.html in a browser to read the manual."

schemas: $(VENV)/.runtime
	$(BIN)/greensfc schema problem > docs/schemas/problem.schema.json
	$(BIN)/greensfc schema plan > docs/schemas/plan.schema.json

$(VENV)/.created:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "greensfc needs Python 3.11 or newer: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	@touch $@

$(VENV)/.runtime: $(VENV)/.created pyproject.toml constraints.txt
	$(INSTALL) -e .
	@touch $@

$(VENV)/.dev: $(VENV)/.created pyproject.toml constraints.txt
	$(INSTALL) -e '.[all,dev,benchmarks]'
	@touch $@ $(VENV)/.runtime
