.PHONY: test-operations

test-operations: ## Follow each procedure of docs/operations.md on real processes, under load
	$(GO) test -tags operations -count 1 -timeout 30m -v -run '^TestOperation$(ONLY)' ./test/e2e
