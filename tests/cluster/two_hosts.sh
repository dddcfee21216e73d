#!/bin/sh
# two_hosts.sh SCRATCH COMMAND...
# Inside fresh namespaces: makes the hosts east and west, which can reach nothing but each other,
# and runs the command on east, with a stand-in for ssh that Open MPI uses to get to west.
set -eu
scratch=$1
shift
printf '127.0.0.1 localhost\n198.51.100.1 east\n198.51.100.2 west\n' >"$scratch/hosts"
printf '2001:db8::1 east-v6\n2001:db8::2 west-v6\n' >>"$scratch/hosts"
mount --bind "$scratch/hosts" /etc/hosts
hostname east
touch "$scratch/net.ns" "$scratch/uts.ns"
unshare --net="$scratch/net.ns" --uts="$scratch/uts.ns" hostname west
west="nsenter --net=$scratch/net.ns --uts=$scratch/uts.ns"
ip link add wire type veth peer name wire netns "$scratch/net.ns"
ip address add 198.51.100.1/24 dev wire
$west ip address add 198.51.100.2/24 dev wire
ip address add 2001:db8::1/64 dev wire nodad
$west ip address add 2001:db8::2/64 dev wire nodad
for device in lo wire; do
    ip link set "$device" up
    $west ip link set "$device" up
done
printf '#!/bin/sh\nshift\nexec %s sh -c "$*"\n' "$west" >"$scratch/agent"
chmod +x "$scratch/agent"
export OMPI_MCA_plm_rsh_agent="$scratch/agent" PRTE_MCA_plm_ssh_agent="$scratch/agent"
exec "$@"
