#!/bin/sh
# Starts four nodes, agrees on a file, checks it at every node, and stops them.
# usage: demo.sh BIN_DIR [FILE]
set -eu

bin=$1
file=${2:-$bin/coolctl}
work=$(mktemp -d)
export COOL_DIR="$work/cluster"
dev=

stop() {
	if [ -n "$dev" ]; then
		kill "$dev" 2>/dev/null || true
		wait "$dev" || true
	fi
	dev=
}
trap 'stop; rm -rf "$work"' EXIT
trap 'exit 130' INT TERM HUP

# start runs a cluster at a base port, and fails if it does not become ready.
start() {
	rm -rf "$COOL_DIR"
	: >"$work/log"
	"$bin/coold" dev --nodes 4 --base-port "$1" 2>"$work/log" &
	dev=$!
	tries=0
	until grep -q 'the cluster is ready' "$work/log"; do
		tries=$((tries + 1))
		if grep -q '^coold:' "$work/log" || [ "$tries" -gt 600 ]; then
			stop
			return 1
		fi
		sleep 0.1
	done
}

echo "== Starting four coold processes, of which any one may lie"
start 7500 || start 8500 || start 9500 || {
	cat "$work/log" >&2
	exit 1
}

echo "== coolctl propose --name demo --file $file"
"$bin/coolctl" propose --name demo --file "$file"

echo "== Comparing what each node holds with the file"
for node in 1 2 3 4; do
	"$bin/coolctl" get demo --node "$node" --wait >"$work/copy"
	cmp "$file" "$work/copy"
	echo "node $node: the same $(($(wc -c <"$work/copy"))) bytes"
done

echo "== coolctl inspect demo"
"$bin/coolctl" inspect demo

stop
echo "== Stopped. To keep a cluster running: $bin/coold dev"
