.PHONY: dist

dist: ## Build release archives and their checksums in dist/ (PLATFORMS=linux/amd64 for fewer)
	$(GO) run ./tools/dist -version '$(or $(VERSION),devel)' $(PLATFORMS)
