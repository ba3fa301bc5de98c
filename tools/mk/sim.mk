.PHONY: soak mutants plots

soak: ## Simulate random executions: FOR=10m or RUNS=1000000, SEED=1 PROFILE=wide SINGLE=1 LOG=1
	$(GO) run ./test/soak $(if $(FOR),-for $(FOR)) $(if $(RUNS),-runs $(RUNS)) $(if $(SEED),-seed $(SEED)) \
		$(if $(PROFILE),-profile $(PROFILE)) $(if $(SINGLE),-single) $(if $(LOG),-log)

mutants: ## Check that the simulator catches each deliberate fault
	$(GO) run ./test/mutants

plots: ## Measure the plots and tables of docs/complexity.md again
	$(GO) run ./tools/plots docs
