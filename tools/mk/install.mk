.PHONY: install test-install

install: ## Install coold and coolctl into Go's bin folder
	$(GO) install -ldflags '$(GO_LDFLAGS)' ./cmd/coold ./cmd/coolctl

test-install: ## Agree on a file from an archive, after go install, and from another module
	tools/scripts/test-install.sh
