#!/bin/bash -l
# A sweep as a job array:  sbatch -A ACCOUNT -p PARTITION slurm/sweep.sbatch CASE [OPTIONS]
# The task that ends last writes the tables. Submit it again to finish what is left.
#SBATCH --job-name=traffic-sweep
#SBATCH --array=0-7
#SBATCH --ntasks=8
#SBATCH --time=01:00:00
home=${MPI_TRAFFIC_HOME:-$SLURM_SUBMIT_DIR}
source "$home/slurm/site.sh" || exit 2

part=$(((SLURM_ARRAY_TASK_ID - SLURM_ARRAY_TASK_MIN) / SLURM_ARRAY_TASK_STEP))
"$home/run" sweep "${@:-sweep-epsilon}" --part "$part/$SLURM_ARRAY_TASK_COUNT"
