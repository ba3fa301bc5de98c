# docs/deployment.md calls a node with grpcurl.
test-docs: $(TOOLS)/grpcurl

$(TOOLS)/grpcurl: tools/grpcurl/go.mod
	GOBIN="$(CURDIR)/$(TOOLS)" $(GO) -C $(dir $<) install tool
	@touch $@
