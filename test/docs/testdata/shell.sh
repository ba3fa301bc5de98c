# Sets up the shell of one page, in its new namespaces. test/docs/README.md describes the helpers.

mount --make-rprivate / && mount -t proc proc /proc && ip link set lo up || return
printf '127.0.0.1 localhost\n' >"$SCRATCH/hosts"
mount --bind "$SCRATCH/hosts" /etc/hosts || return

# The namespaces share the machine's files and sockets, so these must not reach it.
mkdir "$SCRATCH/bin"
for name in sudo docker docker-compose systemctl; do
	printf '#!/bin/sh\necho "a tested page cannot run %s; skip the command, with the reason" >&2\nexit 126\n' $name >"$SCRATCH/bin/$name"
	chmod +x "$SCRATCH/bin/$name"
done
unset name

export PATH=$SCRATCH/bin:$HOME/go/bin:$PATH TMPDIR=$SCRATCH
set -o monitor -o pipefail
shopt -s expand_aliases
declare -gA started
. "$SOURCE/test/docs/testdata/machines.sh"

await() {
	local deadline=$((SECONDS + 120)) said
	until said=$("$@" 2>&1); do
		if ((SECONDS > deadline)); then
			printf 'gave up waiting for: %s\n%s\n' "$*" "$said"
			return 1
		fi
		sleep 0.1
	done
}

ended() { ! kill -0 -- "$1"; }

linked() {
	coolctl status --json "$@" | jq -e 'all(.nodes[]; .ready and all(.links[]; .up))'
}

start() {
	local dir
	for dir; do
		coold run --dir "$dir" >>"$dir.log" 2>&1 &
		disown
		started[$(realpath "$dir")]=$!
	done
}

stop() {
	local dir pid
	for dir; do
		pid=${started[$(realpath "$dir")]}
		kill "$pid" && await ended "$pid" || return
	done
}

cluster() {
	if [ ! -e .cool ]; then
		case " $*" in
		*" --nodes"*) coolctl init "$@" ;;
		*) coolctl init --nodes 4 "$@" ;;
		esac || return
	fi
	start $(find .cool -maxdepth 1 -type d -name 'node*') && await linked
}

hosts() { printf '127.0.0.1 %s\n' "$@" >>"$SCRATCH/hosts"; }

clone() {
	tar -C "$SOURCE" -c --anchored --exclude=./{.git,.tools,.cool,bin,dist,tutorial} . | tar -x --no-same-owner
}
