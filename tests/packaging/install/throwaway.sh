#!/bin/sh
# usage: throwaway.sh FOLDER COMMAND...
# Runs a command in a copy-on-write view of this machine, in which FOLDER is /shared and is the
# current folder. Its other changes and its processes end with it. It needs root.
set -eu

if [ "$1" != --unshared ]; then
    exec unshare --mount --pid --ipc --uts --fork --kill-child "$0" --unshared "$@"
fi

folder=$2
shift 2
layers=$folder/layers
root=$layers/root
mkdir -p "$layers"
mount -t tmpfs tmpfs "$layers"
mkdir "$layers/changes" "$layers/work" "$root"
mount -t overlay overlay -o "lowerdir=/,upperdir=$layers/changes,workdir=$layers/work" "$root"

# Nothing inside may reach the machine's own services or devices, or start a service.
mount -t tmpfs tmpfs "$root/run"
mount -t tmpfs tmpfs "$root/dev"
mount -t proc proc "$root/proc"
mount -t sysfs -o ro sysfs "$root/sys"
cp -a /dev/null /dev/zero /dev/random /dev/urandom /dev/fd /dev/std* "$root/dev"
printf '#!/bin/sh\nexit 101\n' >"$root/usr/sbin/policy-rc.d"
chmod +x "$root/usr/sbin/policy-rc.d"

# It is often a link into /run.
cp --remove-destination /etc/resolv.conf "$root/etc/resolv.conf"
mkdir -p "$root/shared"
mount --bind "$folder" "$root/shared"
exec chroot "$root" env --chdir=/shared "$@"
