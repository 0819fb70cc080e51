#!/bin/bash -l
# A long run that queues itself again until it is done:
#   sbatch -A ACCOUNT -p PARTITION slurm/requeue.sbatch CASE [OPTIONS]
#SBATCH --job-name=traffic-long
#SBATCH --ntasks=64
#SBATCH --time=12:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
home=${MPI_TRAFFIC_HOME:-$SLURM_SUBMIT_DIR}
source "$home/slurm/site.sh" || exit 2
most_restarts=100

# The run watches the job's end time by itself. Status 75: it stopped with a checkpoint.
"$home/run" run "${@:-figure3c}" --resume
status=$?
if ((status == 75 && ${SLURM_RESTART_COUNT:-0} < most_restarts)); then
    exec scontrol requeue "$SLURM_JOB_ID"
fi
exit $status
