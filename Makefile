PYTHON ?= python3

.PHONY: demo test docs benchmark
demo test docs benchmark:
	@$(PYTHON) tasks.py $@ $(ARGS)
