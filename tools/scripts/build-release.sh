#!/bin/sh
# Builds the release from git history, as DIR/coold and DIR/coolctl, and leaves
# its source in DIR/source. It does nothing if DIR already holds that build.
# usage: build-release.sh DIR
set -eu

release=1a32e4e

fail() {
	echo "cannot build the release, commit $release: $1" >&2
	exit 1
}

[ $# = 1 ] && [ -n "$1" ] || fail "usage: build-release.sh DIR"
go=${GO:-go}
root=$(cd "$(dirname "$0")/../.." && pwd)

# Without this, git would answer for any checkout that the source was unpacked in.
[ -e "$root/.git" ] || fail "$root is not a git checkout, so it has no history; use git clone"
command -v git >/dev/null || fail "git is not installed"
if ! commit=$(git -C "$root" rev-parse --quiet --verify "$release^{commit}"); then
	shallow=$(git -C "$root" rev-parse --is-shallow-repository) || fail "git cannot read $root"
	[ "$shallow" = false ] || fail "this shallow clone lacks it; run git fetch --unshallow"
	fail "this checkout's history lacks it; fetch the project's main branch"
fi

mkdir -p "$1"
dir=$(cd "$1" && pwd)
stamp="$commit $("$go" version)"
if [ "$(cat "$dir/stamp" 2>/dev/null)" = "$stamp" ] && [ -x "$dir/coold" ] && [ -x "$dir/coolctl" ] && [ -d "$dir/source" ]; then
	exit 0
fi

# Only a folder with a stamp is known to be this script's to replace.
[ -e "$dir/stamp" ] || [ ! -e "$dir/source" ] || fail "$dir/source is in the way; choose another folder"
: >"$dir/stamp"
rm -rf "$dir/source"
mkdir "$dir/source"
git -C "$root" archive "$commit" | tar -xf - -C "$dir/source"
CGO_ENABLED=0 "$go" -C "$dir/source" build -trimpath -buildvcs=false \
	-ldflags "-X github.com/cool-bft/cool/internal/version.release=$release" -o "$dir/" ./cmd/coold ./cmd/coolctl
echo "$stamp" >"$dir/stamp"
