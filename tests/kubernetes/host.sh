#!/bin/sh
# host.sh COMMAND...
# As process 1 of fresh namespaces: makes a host with no way out, on which a kubelet can change
# nothing of the real one's, and runs the command there.
set -eu
[ $$ = 1 ] || { echo "error: start this with tests/kubernetes/run." >&2; exit 2; }
hostname host
for directory in /run /var/lib /var/log; do
    mount -t tmpfs tmpfs "$directory"
done
# A kubelet sets these for the whole machine, so it gets copies.
for setting in vm/overcommit_memory vm/panic_on_oom kernel/panic kernel/panic_on_oops \
    kernel/keys/root_maxkeys kernel/keys/root_maxbytes; do
    copy=$(mktemp -p /run)
    cat "/proc/sys/$setting" >"$copy"
    mount --bind "$copy" "/proc/sys/$setting"
done
printf '127.0.0.1 localhost host\n' >/run/hosts
printf 'nameserver 127.0.0.1\n' >/run/resolv.conf
mount --bind /run/hosts /etc/hosts
mount --bind /run/resolv.conf /etc/resolv.conf
mount --make-rshared /
ip link set lo up
"$@" # without exec: process 1 has orphans to reap
