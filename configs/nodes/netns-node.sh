#!/bin/sh
# netns-node.sh FOLDER HOSTNAME KIND [SYSCTL=VALUE...]
# The init process of a node in the netns runtime. It sets up mounts and sysctls, and then idles.
set -eu

# /proc is still the host's here, so this records the process id that the host knows.
read -r stat </proc/self/stat
echo "$stat" >"$1/node.stat"

# All mounts are made in one call, for speed. FOLDER is under the host's /run, so the node's /run is
# mounted only after the hosts file.
{
    echo "node /proc proc defaults"
    echo "node /sys sysfs defaults"
    echo "$1/config/hosts /etc/hosts none bind"
    echo "$1 /run none bind"
    # FRR keeps crash logs in /var/tmp.
    [ "$3" != router ] && [ "$3" != switch ] || echo "node /var/tmp tmpfs defaults"
    # Any node can run vtysh or ovs-vsctl, which must find none of the host's own files.
    for place in /etc /var/lib /var/log /usr/local/etc /usr/local/var/lib /usr/local/var/log \
        /usr/local/var/run; do
        for suite in frr quagga openvswitch; do
            [ ! -d "$place/$suite" ] || echo "node $place/$suite tmpfs defaults"
        done
    done
} >"$1/fstab"
mount -n --all --fstab "$1/fstab"
echo "$2" >/proc/sys/kernel/hostname
shift 3
for option; do
    echo "${option#*=}" >"/proc/sys/${option%=*}"
done
: >/run/node.ready
exec sh /run/config/idle.sh
