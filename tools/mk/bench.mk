.PHONY: bench

# bin/ is on a real disk wherever the source is. /tmp may be memory, where a sync is free.
BENCH_DIR ?= bin

bench: build ## Compare with etcd and other peers: ONLY=etcd,wire RELEASE=1 QUICK=1 PROCS=1 REPEATS=3 PROFILES=dir
	$(if $(RELEASE),GO='$(GO)' tools/scripts/build-release.sh $(TOOLS)/release)
	$(GO) -C bench build -o ../bin/bench .
	@bin/bench -coold bin/coold -dir '$(BENCH_DIR)' $(if $(ONLY),-only '$(ONLY)') $(if $(QUICK),-quick) \
		$(if $(RELEASE),-release '$(TOOLS)/release/coold') \
		$(if $(PROCS),-procs $(PROCS)) $(if $(REPEATS),-repeats $(REPEATS)) $(if $(PROFILES),-profiles '$(PROFILES)')
