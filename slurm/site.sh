# shellcheck shell=bash
# Every batch script reads this file. Load the modules that `./run setup --site` was run with:
#
# module load python openmpi hdf5-parallel
#
# If srun needs another PMI than pmix for Open MPI or pmi2 for the rest (see srun --mpi=list):
#
# export SLURM_MPI_TYPE=pmix_v4
