#!/bin/sh
# Runs the searches of spec/searches.txt with Spin, and fails unless each gives its
# expected result. DEPTH and MEMORY (in MiB) limit a search; reaching either fails it.
# usage: check-spec.sh [REGEXP]   only the lines that match
set -eu

spec=$(cd "$(dirname "$0")/../../spec" && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
trap 'exit 130' INT TERM HUP
cp "$spec"/*.pml "$work"
cd "$work"

if ! grep -Ev '^(#|$)' "$spec/searches.txt" | grep -E -e "${1:-.}" >searches; then
	echo "No search matches ${1:-.}" >&2
	exit 1
fi

# search prints the output of Spin, the compiler and the verifier for one line.
search() {
	case $model in
	agreement) set -- agreement.pml ;;
	lean) set -- phases.pml ;;
	wide) set -- -DWIDE phases.pml ;;
	*) echo "There is no model $model" && return 1 ;;
	esac
	[ "$broken" = - ] || set -- "-DBROKEN=$broken" "$@"
	[ "$target" = - ] || set -- "-DTARGET=$target" "$@"
	# Optimising takes longer than the small searches do.
	optimise=-O0
	[ "$members" = 4 ] || optimise=-O1
	spin -a "-DM=$members" "$@" &&
		gcc "$optimise" -w -DSAFETY -DNOREDUCE "-DMEMLIM=${MEMORY:-2048}" -o pan pan.c &&
		./pan -n "-m${DEPTH:-100000}" -w22
}

said() { grep -Eq -e "$1" log; }

# The verifier exits with 0 whatever it finds, and also when it is cut short.
result() {
	if ! said '^Full statespace search' || said 'too small|out of memory|MEMLIM bound'; then
		echo incomplete
	elif said 'errors: 0$' && ! said 'Search not completed'; then
		echo holds
	elif ! said '^pan:1: assertion violated' || said 'invalid array index'; then
		echo error
	elif [ "$broken" = - ] && [ "$expected" = reaches ]; then
		echo reaches
	else
		echo fails
	fi
}

row() { printf '%-10s %-9s %s  %-21s %-21s %9s %7s %5s\n' "$@"; }

row result model m 'broken rule' target states seconds MiB
wrong=0
while read -r expected model members broken target; do
	got=error
	if search >log 2>&1 </dev/null; then
		got=$(result)
	fi
	row "$got" "$model" "$members" "$broken" "$target" \
		"$(awk '/states, stored/ { print $1 }' log)" \
		"$(awk '/elapsed time/ { print $4 }' log)" \
		"$(awk '/total actual memory/ { printf "%.0f", $1 }' log)"
	if [ "$got" != "$expected" ]; then
		wrong=$((wrong + 1))
		echo "The expected result is \"$expected\". The search printed:"
		sed 's/^/    /' log
	fi
done <searches

if [ "$wrong" != 0 ]; then
	echo "Searches without their expected result: $wrong" >&2
	exit 1
fi
echo "Searches with their expected result: $(grep -c . searches)"
