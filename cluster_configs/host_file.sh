#!/bin/bash
# MPI on machines that you reach by SSH, with no batch system.
#
#     ./host_file.sh hosts job.toml
#
# The file `hosts` has a machine's name on a line for each rank. The first rank coordinates and
# keeps the journal, and the others are workers:
#
#     first
#     first
#     second
#     second
#
# Each machine needs SSH without a password, and MPI, parmin and this directory at the same paths.
# Further arguments go to `parmin run`. Run it again to resume.

set -eu
hosts=${1:?give a host file and a job file}
shift

# MPI's traffic is not encrypted, so name an interface on a network that you trust.
interface=eth0
export HYDRA_IFACE=$interface UCX_NET_DEVICES=$interface FI_TCP_IFACE=$interface  # MPICH
export OMPI_MCA_btl_tcp_if_include=$interface  # Open MPI

# By its full path, since a shell that SSH starts has not activated your environment.
parmin=$(command -v parmin) || { echo "activate parmin's environment first" >&2; exit 2; }
exec mpirun -n "$(grep -c '^[^#]' "$hosts")" -machinefile "$hosts" "$parmin" run "$@"
