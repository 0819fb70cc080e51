#!/bin/bash -l
# The best plan:  sbatch -A ACCOUNT -p PARTITION slurm/optimise.sbatch CASE [OPTIONS]
# Each rank takes whole runs, so ask for no more ranks than there are values.
# It stops ahead of the job's end. Submit it again to go on from there.
#SBATCH --job-name=traffic-optimise
#SBATCH --ntasks=16
#SBATCH --time=01:00:00
home=${MPI_TRAFFIC_HOME:-$SLURM_SUBMIT_DIR}
source "$home/slurm/site.sh" || exit 2

"$home/run" optimise "${@:-metering}"
