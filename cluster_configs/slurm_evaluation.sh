#!/bin/sh
# Runs each evaluation of an external program as a Slurm batch job. Put it before the command:
#
#     command = ["./slurm_evaluation.sh", "./solver", "input.deck"]
#
# Then start parmin on a login node, with as many workers as there may be jobs in the queue:
#
#     parmin run job.toml --workers 16
#
# The nodes must see the run directory. The job's timeout includes the wait in the queue.

#SBATCH --ntasks=1
#SBATCH --cpus-per-task=4
#SBATCH --time=01:00:00

set -u
if [ "$1" = --on-node ]; then
    shift
    exec "$@"
fi

# At a time-out or a stop, parmin sends SIGTERM. The job is cancelled by its name, because sbatch
# may not have given its number yet.
name="${PWD##*/}-$$"
trap 'wait; scancel --user="$(id -u)" --name="$name"; exit 143' TERM

touch slurm-stdout.txt slurm-stderr.txt
sbatch --wait --quiet --job-name="$name" --output=slurm-stdout.txt --error=slurm-stderr.txt \
    "$0" --on-node "$@" >/dev/null &
wait $!
status=$?
cat slurm-stdout.txt
cat slurm-stderr.txt >&2
exit $status
