#!/bin/sh
# usage: slurm.sh JOB
# Installs Slurm, starts one node with eight make-believe GPUs, and runs the batch script JOB.
# It is for throwaway.sh, which undoes all this and ends the daemons.
set -eu

if [ "$1" != --installed ]; then
    apt-get -qq update || true
    apt-get -qq install --no-install-recommends slurmctld slurmd slurm-client munge iproute2 >&2
    exec unshare --net "$0" --installed "$1"
fi

# The only network is loopback. getaddrinfo ignores IPv4 if the only address is 127.0.0.1.
hostname localhost
ip link set lo up
ip address add 127.0.0.2/8 dev lo

for number in 0 1 2 3 4 5 6 7; do
    cp -a /dev/null /dev/nvidia$number
done
echo 'Name=gpu File=/dev/nvidia[0-7]' >/etc/slurm/gres.conf
# The job uses no cgroups. Naming a plugin keeps slurmd from looking for the machine's.
echo 'CgroupPlugin=cgroup/v1' >/etc/slurm/cgroup.conf
cat >/etc/slurm/slurm.conf <<END
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
StateSaveLocation=/run/slurmctld
SlurmdSpoolDir=/run/slurmd
SlurmctldLogFile=$PWD/slurmctld.log
SlurmdLogFile=$PWD/slurmd.log
SlurmdParameters=config_overrides
ProctrackType=proctrack/pgid
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
GresTypes=gpu
NodeName=localhost NodeAddr=127.0.0.1 CPUs=8 Gres=gpu:8
PartitionName=all Nodes=localhost Default=YES
END

mkdir -p /run/munge /run/slurmctld /run/slurmd
munged --force
slurmctld
slurmd
timeout 180 sbatch --wait --output=job.log "$2"
