.PHONY: test-compat

# The release comes first, so that a source without history is told so before any tool is built.
test-compat: ## Compare the interfaces with the release's, and upgrade a cluster from it (needs git history)
	@GO='$(GO)' tools/scripts/build-release.sh $(TOOLS)/release
	@$(MAKE) -s $(TOOLS)/apidiff $(TOOLS)/buf
	$(GO) test -C test/compat -tags compat -vet=off -timeout 20m -v $(if $(ONLY),-run '$(ONLY)')
