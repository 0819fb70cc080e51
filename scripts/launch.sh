# shellcheck shell=bash disable=SC2154,SC2034
# The launching half of ./run, which sets environment and python.

# nproc would answer with these variables if they were set.
cores() {
    env -u OMP_NUM_THREADS -u OMP_THREAD_LIMIT nproc 2>/dev/null || getconf _NPROCESSORS_ONLN
}

# Sets `launcher` to the words that start a program on $1 ranks (default: all that there are).
choose_launcher() {
    local ranks=$1 place=outside
    launcher=()
    if [[ -n ${SLURM_JOB_ID:-} ]]; then
        place=allocation
        # The variable alone says little: salloc's shell has it, and sbatch hands it on.
        [[ -z ${SLURM_STEP_ID:-} ]] || place=$("$python" -m mpi_traffic.parallel.slurm)
    fi
    if [[ $place == task ]]; then # As in `srun ./run`: the ranks have been started already.
        [[ -z $ranks ]] || refuse "-n $ranks comes too late under srun; start ./run without srun"
        return
    fi
    forget_earlier_launch
    case $place in
    allocation) use_srun "$ranks" ;;
    shell) use_srun "$ranks" --overlap ;; # The shell's own step holds the processors.
    single)
        # An mpiexec that saw the job would ask srun for processors that this step holds, and hang.
        unset SLURM_JOBID SLURM_NODELIST SLURM_JOB_NODELIST
        use_mpiexec "$ranks"
        ;;
    *) use_mpiexec "$ranks" ;;
    esac
}

# A shell that srun has started holds the address of a process manager that is not our ranks',
# and a binding to processors that may not be theirs.
forget_earlier_launch() {
    [[ -n ${SLURM_STEP_ID:-} ]] || return 0
    unset PMI_FD PMI_RANK PMI_SIZE PMI_JOBID PMIX_RANK PMIX_NAMESPACE "${!PMIX_SERVER_@}"
    [[ -z ${SLURM_CPU_BIND_LIST+set} ]] || unset "${!SLURM_CPU_BIND@}"
    # srun exports the PMI that it used for the shell. The site's default is nobody's choice.
    case ${SLURM_MPI_TYPE:-none} in
    none) unset SLURM_MPI_TYPE ;;
    "$(scontrol show config 2>/dev/null | sed -n 's/^MpiDefault *= *//p')") unset SLURM_MPI_TYPE ;;
    esac
}

use_srun() {
    local pmi=${MPI_TRAFFIC_PMI:-${SLURM_MPI_TYPE:-$(usual_pmi)}}
    # A dead rank ends the job after a minute. Killing at once would hide exit status 75.
    launcher=(srun --kill-on-bad-exit=0 --wait=60 ${1:+"--ntasks=$1"} ${pmi:+"--mpi=$pmi"} "${@:2}")
}

# The library is asked, as there may be no mpiexec to ask.
usual_pmi() {
    local library=
    if [[ $(installed_stack) == site ]]; then
        library=$("$python" -c 'import mpi4py; mpi4py.rc.initialize = False
from mpi4py import MPI; print(MPI.Get_library_version().strip("\0"))' 2>/dev/null) || true
    fi
    case $library in
    *"Open MPI"*) echo pmix ;;
    *"CRAY MPICH"*) ;; # It has a PMI of its own, which is the default where it is installed.
    *) echo pmi2 ;;
    esac
}

use_mpiexec() {
    local ranks=$1 mpiexec=$environment/bin/mpiexec
    if [[ $(installed_stack) == site ]] && ! mpiexec=$(first_command mpiexec mpirun); then
        command -v srun >/dev/null || refuse "mpiexec is not on the PATH; load your MPI module"
        [[ ${ranks:-1} == 1 ]] ||
            refuse "-n $ranks needs mpiexec, or a job for srun; use salloc or sbatch, or -n 1"
        [[ -n $ranks ]] || echo "note: one rank only, for want of mpiexec or a job for srun" >&2
        return
    fi
    launcher=("$mpiexec" -n "${ranks:-$(cores)}")
    if "$mpiexec" --version 2>&1 | grep -E 'Open ?(MPI|RTE)' >/dev/null; then
        launcher+=(--oversubscribe)
        # Open MPI 5 refuses --quiet. A variable that it does not know is merely ignored.
        export OMPI_MCA_orte_execute_quiet=1 PRTE_MCA_prte_execute_quiet=1
        export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
    fi
}
