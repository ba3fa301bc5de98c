.PHONY: docs test-docs

docs: build ## Regenerate docs/commands.md from the programs' help
	$(GO) run ./tools/commands bin docs/commands.md

test-docs: ## Run the commands of the README, the tutorial and the how-to pages (ONLY=tutorial; Linux)
	PATH="$$PATH:/usr/sbin" tools/scripts/need.sh ip:iproute2 nft:nftables curl jq prometheus
	@GO='$(GO)' tools/scripts/build-release.sh $(TOOLS)/release
	$(GO) test -tags docs -vet=off -parallel 4 -count 1 -timeout 30m -v $(if $(ONLY),-run 'TestPages/$(ONLY)') ./test/docs
