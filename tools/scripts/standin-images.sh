#!/bin/sh
# Makes stand-ins for the base images, for machines that cannot pull any:
# PREFIX-go from the installed Go, PREFIX-prometheus from Debian's package, and
# PREFIX-grafana, which can only print files.
# usage: standin-images.sh PREFIX        (in the checkout)
set -eu
umask 022

prefix=$1
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
trap 'exit 130' INT TERM HUP

# programs ROOT NAME... copies programs to ROOT/bin, with the libraries that they load.
programs() {
	root=$1
	shift
	mkdir -p "$root/bin" "$root/tmp"
	chmod 1777 "$root/tmp"
	for name; do
		path=$(command -v "$name")
		cp -L "$path" "$root/bin/"
		ldd "$path" | grep -o '/[^ ]*' | xargs -r cp -L --parents -t "$root"
	done
}

# The builder downloads the modules from a folder, and has the compiled packages
# that the programs need, so it uses no network and compiles little.
goroot=$(go env GOROOT)
modules=$(go env GOMODCACHE)
cache=$(go env GOCACHE)
CGO_ENABLED=0 go list -trimpath -deps -export -f '{{.Export}}' ./cmd/coold ./cmd/coolctl >"$work/compiled"
{
	printf '%s\n' "$goroot/bin/go" "$goroot/pkg" "$goroot/go.env" "$goroot/VERSION" "$goroot/lib" "$goroot/src"
	go mod download -json | sed -n 's|.*"Zip": "\(.*\)",|\1|p'
	find "$modules/cache/download" -type f \( -name '*.mod' -o -name '*.info' \)
	cat "$work/compiled"
	# An action's entry names the output that it made.
	sed -n 's|.*/\(.*\)-d$|\1|p' "$work/compiled" >"$work/outputs"
	grep -rlF --include '*-a' -f "$work/outputs" "$cache"
} | sed -n 's|^/||p' | sort -u >"$work/files"

programs "$work/go" sh mkdir
tar -c --exclude testdata --exclude '*_test.go' --exclude "${goroot#/}/src/cmd" -C "$work/go" . -C / -T "$work/files" |
	docker import -c "LABEL cool.standin=$prefix" \
		-c "ENV PATH=$goroot/bin:/bin GOMODCACHE=/modules GOCACHE=$cache GOPROXY=file://$modules/cache/download GOTOOLCHAIN=local" - "$prefix-go"

# The same user, paths and entry point as prom/prometheus.
programs "$work/prometheus" prometheus promtool
mkdir -p "$work/data/prometheus"
tar -c -f "$work/prometheus.tar" -C "$work/prometheus" . -C / usr/share/prometheus
tar -r -f "$work/prometheus.tar" --owner 65534 --group 65534 --numeric-owner -C "$work/data" prometheus
docker import -c 'USER 65534' -c 'WORKDIR /prometheus' -c 'ENV PATH=/bin' -c 'ENTRYPOINT ["/bin/prometheus"]' \
	"$work/prometheus.tar" "$prefix-prometheus"

# The same user and folders as grafana/grafana.
programs "$work/grafana" cat
mkdir -p "$work/grafana/etc/grafana/provisioning/datasources" "$work/grafana/etc/grafana/provisioning/dashboards"
tar -c -C "$work/grafana" . | docker import -c 'USER 472' -c 'ENTRYPOINT ["/bin/cat"]' - "$prefix-grafana"
