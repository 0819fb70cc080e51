#!/bin/bash -l
# A fit:  sbatch -A ACCOUNT -p PARTITION slurm/fit.sbatch CASE [OPTIONS]
# Each rank takes whole runs, so ask for no more ranks than values times days.
# It stops ahead of the job's end. Submit it again to go on from there.
#SBATCH --job-name=traffic-fit
#SBATCH --ntasks=16
#SBATCH --time=01:00:00
home=${MPI_TRAFFIC_HOME:-$SLURM_SUBMIT_DIR}
source "$home/slurm/site.sh" || exit 2

"$home/run" fit "${@:-detectors}"
