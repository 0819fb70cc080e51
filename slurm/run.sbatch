#!/bin/bash -l
# One run on 64 ranks:  sbatch -A ACCOUNT -p PARTITION slurm/run.sbatch CASE [OPTIONS]
#SBATCH --job-name=traffic
#SBATCH --ntasks=64
#SBATCH --time=01:00:00
home=${MPI_TRAFFIC_HOME:-$SLURM_SUBMIT_DIR}
source "$home/slurm/site.sh" || exit 2

"$home/run" run "${@:-figure3c}"
