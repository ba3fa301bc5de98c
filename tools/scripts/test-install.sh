#!/bin/sh
# Runs the main job outside the checkout, in each way that COOL can be obtained:
# from a release archive, by go install, and as a dependency of another module.
# The last two use the committed source, through a git URL that points here.
set -eu

source=$(cd "$(dirname "$0")/../.." && pwd)
module=github.com/cool-bft/cool
commit=$(git -C "$source" rev-parse HEAD)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

echo "=== From an archive"
platform=$(go env GOOS)/$(go env GOARCH)
make -s -C "$source" dist VERSION=test PLATFORMS="$platform"
mkdir archive
tar -xzf "$source"/dist/*test*"${platform%/*}"*"${platform#*/}".tar.gz -C archive
"$source/tools/scripts/demo.sh" "$(dirname "$(find "$work/archive" -name coold -type f)")"

export GOPRIVATE=$module GIT_ALLOW_PROTOCOL=file:https CGO_ENABLED=0
export GIT_CONFIG_COUNT=1 GIT_CONFIG_KEY_0="url.file://$source.insteadOf" GIT_CONFIG_VALUE_0="https://$module"

echo "=== By go install"
GOBIN=$work/bin go install "$module/cmd/...@$commit"
"$source/tools/scripts/demo.sh" "$work/bin"

echo "=== From another module"
mkdir program
cd program
cp "$source/examples/embed/main.go" .
go mod init example.test/program
go get "$module/client@$commit" "$module/node@$commit"
"$work/bin/coolctl" init --nodes 4 --base-port 7600 --dir cluster
go run . cluster "$work/bin/coolctl"
