# Needs only Go and make. `make help` lists the targets, which are the lines
# with a "##" comment here and in tools/mk/*.mk.

GO ?= go

# Everything is built as the programs are shipped, and so shares one build cache.
export CGO_ENABLED = 0
export GOFLAGS := $(sort $(shell $(GO) env GOFLAGS) -trimpath)

# Outside a git checkout this is empty, and the programs use Go's build info.
ifeq ($(origin VERSION),undefined)
VERSION := $(shell test -e .git && git describe --tags --always --dirty 2>/dev/null)
endif
GO_LDFLAGS = -X github.com/cool-bft/cool/internal/version.release=$(VERSION)

# Tools are built here on first use, at the versions pinned under tools/.
TOOLS := .tools
GOLANGCI_LINT ?= $(TOOLS)/golangci-lint

# Every module but those that pin tools, and the custom build tags of their files.
SOURCES = find . \( -name '.?*' -o -name testdata -o -path ./bin -o -path ./dist \) -prune -o
MODULES = $(filter-out ./tools/%,$(sort $(dir $(shell $(SOURCES) -name go.mod -print))))
NOT_CUSTOM = ignore race cgo gc unix linux darwin windows freebsd netbsd openbsd plan9 js wasm amd64 arm64 arm 386 go1.%
TAGS = $(filter-out $(NOT_CUSTOM),$(sort $(shell \
	$(SOURCES) -name '*.go' -exec sed -n 's|^//go:build ||p' {} + | tr '!&|()' '     ')))

.DEFAULT_GOAL := build
.DELETE_ON_ERROR:
.PHONY: build test race lint generate clean help

build: ## Build bin/coold and bin/coolctl
	$(GO) build -ldflags '$(GO_LDFLAGS)' -o bin/ ./cmd/coold ./cmd/coolctl

# Vetting every dependency is slow on a new machine, and lint vets the source.
# The operators' procedures take long, and have a target of their own.
test: ## Run the tests
	$(GO) test -vet=off -skip '^TestOperation' $(TESTFLAGS) ./...

race: ## Run the tests under the race detector (needs a C compiler)
	CGO_ENABLED=1 $(GO) test -race -timeout 30m $(TESTFLAGS) ./...

# A file may be for a tag or for its absence, so tags get a pass of their own.
lint: $(GOLANGCI_LINT) ## Lint every module, with its tests and build tags
	@status=0; \
	for module in $(MODULES); do \
		for tags in '' $$(echo $(TAGS) | tr ' ' ,); do \
			echo "lint $$module $$tags"; \
			(cd $$module && "$(if $(filter /%,$<),,$(CURDIR)/)$<" run --allow-parallel-runners \
				--config "$(CURDIR)/.golangci.yml" --build-tags "$$tags" ./...) || status=1; \
		done; \
	done; \
	exit $$status

generate: $(TOOLS)/buf $(TOOLS)/protoc-gen-go $(TOOLS)/protoc-gen-go-grpc ## Regenerate the Go code of proto/
	PATH="$(CURDIR)/$(TOOLS):$$PATH" $(TOOLS)/buf generate

clean: ## Remove built programs, archives and tools
	rm -rf bin dist $(TOOLS)

help: ## List the targets
	@awk -F ':.*## ' '/^[a-zA-Z0-9_-]+:.*## / { printf "  %-16s %s\n", $$1, $$2 }' $(MAKEFILE_LIST)

$(TOOLS)/golangci-lint: tools/lint/go.mod
$(TOOLS)/apidiff: tools/apidiff/go.mod
$(TOOLS)/buf: tools/buf/go.mod
$(TOOLS)/protoc-gen-go $(TOOLS)/protoc-gen-go-grpc: tools/protoc/go.mod

# Go may leave a program that is up to date alone, so touch tells make.
$(addprefix $(TOOLS)/,golangci-lint apidiff buf protoc-gen-go protoc-gen-go-grpc):
	GOBIN="$(CURDIR)/$(TOOLS)" $(GO) -C $(dir $<) install tool
	@touch $@

include $(sort $(wildcard tools/mk/*.mk))
