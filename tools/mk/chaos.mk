.PHONY: chaos chaos-broken chaos-kv chaos-kv-broken endurance fuzz

# Without a package argument, go test prints as it goes and caches nothing.
LONG_TEST = $(GO) test -C test/chaos -timeout 0

chaos: ## Run clusters of 4 and 7 under faults and check them: DURATION=60s SEED=1 ONLY=hostile|disks|operator
	$(LONG_TEST) -run '^TestChaos$$/($(ONLY))' -chaos.duration $(or $(DURATION),60s) -chaos.seed $(or $(SEED),1)

chaos-broken: ## Check that the chaos run catches a coold with a safety bug
	$(LONG_TEST) -run '^TestChaosCatchesABrokenBuild$$' -chaos.broken -chaos.seed $(or $(SEED),1)

chaos-kv: ## Run examples/kv under faults, and check that it is linearizable: DURATION=60s SEED=1 ONLY=n=4|n=7|restores
	$(LONG_TEST) -run '^TestKVChaos$$/($(ONLY))' -chaos.duration $(or $(DURATION),60s) -chaos.seed $(or $(SEED),1)

chaos-kv-broken: ## Check that porcupine rejects a broken log, and that a corrupted replica is named and repaired
	$(LONG_TEST) -run '^TestKVBroken' -chaos.broken -chaos.seed $(or $(SEED),1)

endurance: ## Measure memory, speed and recovery against their bounds (Linux): ONLY=regexp RELEASE=1 REPEATS=3
	$(if $(RELEASE),GO='$(GO)' tools/scripts/build-release.sh $(TOOLS)/release)
	$(LONG_TEST) -run '^TestEndurance$$/($(ONLY))' -endurance \
		$(if $(RELEASE),-endurance.release '$(abspath $(TOOLS)/release)') $(if $(REPEATS),-endurance.repeats $(REPEATS))

# go test fuzzes one target at a time, and lists a package's tests before its name.
# By default it would spend up to a minute on shrinking each new input.
fuzz: ## Run every fuzz target in turn: FUZZTIME=10s each
	@listing=$$($(GO) test -list '^Fuzz' ./...) || { echo "$$listing"; exit 1; }; \
	targets=$$(echo "$$listing" | awk '/^Fuzz/ { found[n++] = $$1 } \
		/^ok/ { for (i = 0; i < n; i++) print $$2 ":" found[i]; n = 0 }'); \
	test -n "$$targets" || { echo "no fuzz target was found"; exit 1; }; \
	for target in $$targets; do \
		echo "=== $$target"; \
		$(GO) test -run '^$$' -fuzz "^$${target##*:}\$$" -fuzztime $(or $(FUZZTIME),10s) -fuzzminimizetime 50x "$${target%:*}" || exit 1; \
	done
