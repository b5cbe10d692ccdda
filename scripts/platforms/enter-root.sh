#!/bin/sh
# unshare --mount sh enter-root.sh ROOT COMMAND...: runs the command with ROOT as its whole system.
# A chroot would not do: nsenter, by which Wattlab enters a node, leaves it for the real root.
set -eu

mount -n --bind "$1" "$1"
cd "$1"
shift
mount -n --rbind /dev dev
mount -n --rbind /sys sys
mount -n -t proc proc proc
mount -n -t tmpfs tmpfs run
mount -n -t tmpfs tmpfs tmp
pivot_root . mnt
hash -r
umount -n --lazy /mnt
exec "$@"
