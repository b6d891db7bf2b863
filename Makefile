# `make` runs the default study and `make test` the tests. Each first sets up .venv, if need be.

PYTHON ?= python3
EXTRAS ?= test

comma := ,
INSTALLED := .venv/installed-$(subst $(comma),-,$(EXTRAS))

.PHONY: study test install lint docs site serve figures

study: $(INSTALLED)
	.venv/bin/gasp run config/borehole/study.yaml

test: $(INSTALLED)
	.venv/bin/python -m pytest -n 2 --dist worksteal -m "not slow"

install: $(INSTALLED)

lint:
	$(MAKE) install EXTRAS=test,dev
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy gasp
	.venv/bin/snakemake --lint

docs: $(INSTALLED)
	.venv/bin/python -m gasp.study.config.reference docs

site:
	$(MAKE) install EXTRAS=docs
	NO_MKDOCS_2_WARNING=1 .venv/bin/mkdocs build

serve: site
	.venv/bin/python -m http.server --bind 127.0.0.1 --directory site 8000

figures:
	$(MAKE) install EXTRAS=test,dev
	.venv/bin/python tests/manual.py

.venv/bin/pip:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "gasp needs Python 3.11 or newer. Name one, as in: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

$(INSTALLED): pyproject.toml constraints.txt | .venv/bin/pip
	@echo "Installing into .venv; the first time takes a minute or two."
	.venv/bin/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable '.[$(EXTRAS)]'
	@touch $@
