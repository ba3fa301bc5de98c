.PHONY: bench

# bin/ is on a real disk wherever the source is. /tmp may be memory, where a sync is free.
BENCH_DIR ?= bin

# CometBFT takes minutes to build, so only its rows ask for it. The group log has some.
BENCH_COMMA = ,
BENCH_ROWS = $(subst $(BENCH_COMMA), ,$(or $(ONLY),cometbft))
BENCH_COMETBFT = $(if $(filter cometbft log log-cometbft,$(BENCH_ROWS)),$(TOOLS)/cometbft)

bench: build $(BENCH_COMETBFT) ## Compare with etcd, CometBFT and others: ONLY=etcd,log RELEASE=1 QUICK=1 PROCS=1 REPEATS=3 PROFILES=dir SIZE=2GiB
	$(if $(RELEASE),GO='$(GO)' tools/scripts/build-release.sh $(TOOLS)/release)
	$(GO) -C bench build -o ../bin/bench .
	@bin/bench -coold bin/coold -cometbft '$(TOOLS)/cometbft' -dir '$(BENCH_DIR)' $(if $(ONLY),-only '$(ONLY)') $(if $(QUICK),-quick) \
		$(if $(RELEASE),-release '$(TOOLS)/release/coold') $(if $(SIZE),-retention-size '$(SIZE)') \
		$(if $(PROCS),-procs $(PROCS)) $(if $(REPEATS),-repeats $(REPEATS)) $(if $(PROFILES),-profiles '$(PROFILES)')

$(TOOLS)/cometbft: tools/cometbft/go.mod
	GOBIN="$(CURDIR)/$(TOOLS)" $(GO) -C $(dir $<) install tool
	@touch $@
