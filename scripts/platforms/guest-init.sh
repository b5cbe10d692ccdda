#!/bin/sh
# guest-init.sh SHARED CHECKOUT COMMAND...: the first process under user-mode Linux.
# SHARED is a folder of the host. It holds the modules, and gets the command's exit status.
set -eu
shared=$1 checkout=$2
shift 2

mount -n -t proc proc /proc
mount -n -t sysfs sysfs /sys
for folder in /run /tmp /var/tmp; do mount -n -t tmpfs tmpfs $folder; done
mkdir -p /run/shared /dev/shm
mount -n -t hostfs -o "$shared" host /run/shared
# A checkout under /tmp has just been covered.
if [ ! -d "$checkout" ]; then
    mkdir -p "$checkout"
    mount -n -t hostfs -o "ro,$checkout" host "$checkout"
fi
modprobe -d /run/shared -a veth tun vxlan bridge sch_htb sch_netem sch_ingress cls_u32 act_mirred
ip link set dev lo up

cd "$checkout"
status=0
"$@" || status=$?
echo $status >/run/shared/status
sync
echo o >/proc/sysrq-trigger
sleep 60
