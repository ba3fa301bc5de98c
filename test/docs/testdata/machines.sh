# Imitation machines, for pages about a cluster on several.
#
# Each has an address on one network, a firewall, users, a home folder, /usr/local/bin and /var/lib of its own.
# sudo, systemctl and scp are the stand-ins beside this file. The page's own shell is one more machine, at 192.0.2.100.

declare -A machine_pids

machines() {
	local name i=0
	ip link add lan type bridge && ip address add 192.0.2.100/24 dev lan && ip link set lan up || return
	cp -r "$SOURCE/test/docs/testdata/stand-ins" "$SCRATCH" && cp "$SCRATCH/stand-ins/scp" "$SCRATCH/bin" || return
	for name; do
		i=$((i + 1))
		echo "192.0.2.$i $name" >>"$SCRATCH/hosts"
		new_machine "$name" $i || return
	done
}

new_machine() {
	local disk=$SCRATCH/$1 pid
	mkdir -p "$disk"/{etc,bin,lib,log} "$WORK/$1"
	cp -a /etc/{passwd,group,hosts,nsswitch.conf,login.defs,protocols,services,alternatives,ld.so.cache} "$disk/etc" || return
	mkdir -p "$disk/etc/systemd/system"

	# The process only holds the namespaces. It says when the machine's own folders hide the real ones.
	unshare --net --mount bash -c '
		mount --bind "$1/etc" /etc && mount --bind "$SCRATCH/hosts" /etc/hosts && mount --bind "$1/bin" /usr/local/bin &&
		mount --bind "$1/lib" /var/lib && mount --bind "$1/log" /var/log && touch "$1/up" && exec sleep infinity' - "$disk" &
	pid=$!
	disown
	await test -e "$disk/up" || return
	machine_pids[$1]=$pid
	ip link add "port$2" type veth peer name eth0 netns $pid && ip link set "port$2" master lan up &&
		on "$1" "ip link set lo up && ip address add 192.0.2.$2/24 dev eth0 && ip link set eth0 up"
}

# The path lacks the programs under test, which the page has to install.
on() {
	local pid=${machine_pids[$1]}
	[ -n "$pid" ] || { echo "there is no machine $1" && return 1; }
	HOME=$WORK/$1 PATH=$SCRATCH/stand-ins:$SCRATCH/bin:/usr/local/bin:/usr/bin:/usr/sbin:/bin:/sbin \
		nsenter --target "$pid" --net --mount bash -o pipefail -c "cd && { $2"$'\n}'
}
