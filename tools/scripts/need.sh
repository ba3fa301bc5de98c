#!/bin/sh
# Installs the Debian packages of the commands that are missing, and starts none
# of their services.
# usage: need.sh COMMAND[:PACKAGE]...
set -eu

missing=
for want; do
	command -v "${want%%:*}" >/dev/null || missing="$missing ${want##*:}"
done
[ -n "$missing" ] || exit 0

if [ "$(id -u)" != 0 ] || ! command -v apt-get >/dev/null; then
	echo "Install these packages, and try again:$missing" >&2
	exit 1
fi

# Debian starts a service as soon as it is installed, unless this policy forbids it.
policy=/usr/sbin/policy-rc.d
if [ ! -e "$policy" ]; then
	trap 'rm -f "$policy"' EXIT
	trap 'exit 130' INT TERM HUP
	printf '#!/bin/sh\nexit 101\n' >"$policy"
	chmod +x "$policy"
fi
had_prometheus=$(command -v prometheus || true)
apt-get update -qq
# shellcheck disable=SC2086 # a list of words
DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing

# Nor should it start at the next boot.
if [ -z "$had_prometheus" ] && [ -e /etc/init.d/prometheus ]; then
	update-rc.d prometheus disable
fi
