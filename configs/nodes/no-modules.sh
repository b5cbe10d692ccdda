#!/bin/sh
# unshare --mount sh no-modules.sh COMMAND...
# Runs Containerlab on a kernel without loadable modules, where it would stop because there is no
# /proc/modules. A stand-in /proc lets it read an empty one, once. By the time that read ends, the
# real /proc is back, which Containerlab needs to find its containers.
set -eu

[ ! -d /lib/modules ] || mount -n -t tmpfs tmpfs /lib/modules
mount -n -t tmpfs tmpfs /proc
mkdir /proc/.real
mount -n -t proc proc /proc/.real
(cd /proc && ln -s .real/[!0-9]* ".real/$$" .)
mkfifo /proc/modules

setpriv --pdeathsig KILL sh -c 'exec 3>/proc/modules; umount -n --lazy /proc' >/dev/null 2>&1 &
exec "$@"
