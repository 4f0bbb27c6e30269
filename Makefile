PYTHON ?= python3
BIN := .venv/bin
PIN := $(BIN)/uv pip compile --no-python-downloads --quiet --no-header --no-annotate --universal --python-version 3.11

.PHONY: serve test lint openapi bench soak conformance pins

serve: .venv/runtime.installed ## Start the service; for example ARGS="--port 9000"
	$(BIN)/riskbudget serve $(ARGS)

test: .venv/dev.installed
	$(BIN)/pytest -n 2 --dist loadfile $(ARGS)

lint: .venv/dev.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

openapi: .venv/runtime.installed
	$(BIN)/riskbudget openapi > openapi/openapi.json
	$(BIN)/riskbudget openapi --codegen > openapi/openapi-codegen.json

bench: .venv-peers/installed .venv/runtime.installed ## Against the peers; for example ARGS="requests"
	.venv-peers/bin/python -m benchmarks $(ARGS)

soak: .venv/dev.installed ## The load, fuzz and property tests at full length
	SOAK=1 $(BIN)/pytest -s tests/service/test_under_load.py tests/service/test_whole_book.py tests/inputs/test_fuzz.py \
		tests/methods/test_measures.py tests/routes/test_rebalance_references.py

conformance: .venv/conformance.installed ## Schemathesis, generated clients, deployment schemas, floors and wheels
	$(BIN)/pytest tests/conformance $(ARGS)

pins: | $(BIN)/uv ## Brings requirements/ into line with pyproject.toml
	$(PIN) pyproject.toml --extra dev --extra conformance -o requirements/conformance.txt
	$(PIN) pyproject.toml --extra dev -c requirements/conformance.txt -o requirements/dev.txt
	$(PIN) pyproject.toml -c requirements/dev.txt -o requirements/runtime.txt
	$(PIN) pyproject.toml benchmarks/peers.in -c requirements/runtime.txt -o requirements/peers.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: set PYTHON.")'
	$(PYTHON) -m venv .venv

$(BIN)/uv: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv

.venv/%.installed: requirements/%.txt pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -r $< -e .
	$(BIN)/riskbudget compile
	@touch $@

.venv-peers/installed: requirements/peers.txt pyproject.toml
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/python -m pip install --quiet -r $< -e .
	@touch $@
