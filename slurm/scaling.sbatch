#!/bin/bash -l
# Strong and weak scaling on 1, 2, 4, ... of the job's ranks, into results/scaling.{csv,png}:
#   sbatch -A ACCOUNT -p PARTITION slurm/scaling.sbatch [--vehicles N] [--per-rank N]
#SBATCH --job-name=traffic-scaling
#SBATCH --ntasks=64
#SBATCH --time=00:30:00
home=${MPI_TRAFFIC_HOME:-$SLURM_SUBMIT_DIR}
source "$home/slurm/site.sh" || exit 2

"$home/run" -n "$SLURM_NTASKS" python "$home/benchmarks/scaling.py" "$@"
