# shellcheck shell=bash
# Every batch script reads this file. Load the modules that `./run setup --site` was run with:
#
# module load python openmpi hdf5-parallel
#
# If srun needs another PMI than docs/cluster.md lists for your MPI (see srun --mpi=list):
#
# export MPI_TRAFFIC_PMI=pmix_v4
#
# Intel MPI must be told where SLURM's PMI library is:
#
# export I_MPI_PMI_LIBRARY=/usr/lib64/libpmi2.so
