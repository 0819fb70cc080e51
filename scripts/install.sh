# shellcheck shell=bash disable=SC2154
# The installing half of ./run, which sets root, environment and python.
# There are two stacks: "wheel" (MPI from the mpich wheel) and "site" (the machine's MPI).

stamp=$environment/mpi_traffic.stamp

installed_stack() {
    if [[ -f $stamp ]]; then head -n 1 "$stamp"; else echo wheel; fi
}

first_command() {
    local name
    for name; do
        if command -v "$name"; then return; fi
    done
    return 1
}

# In Cray's programming environment, plain cc is the compiler that links MPI.
mpi_compiler() {
    first_command ${MPICC:+"$MPICC"} ${CRAYPE_VERSION:+cc} mpicc
}

# Does nothing if this stack was installed from this checkout with these requirements.
install_stack() {
    local wanted
    wanted=$(printf '%s\n' "$1" "$root" "$(cksum <"$root/pyproject.toml")")
    is_current() { [[ -x $python && $(cat "$stamp" 2>/dev/null) == "$wanted" ]]; }
    if is_current; then return; fi
    if [[ $1 == site ]]; then
        mpi_compiler >/dev/null ||
            refuse "--site needs mpicc on the PATH; load your MPI module first, or set MPICC"
        first_command mpiexec mpirun srun >/dev/null ||
            refuse "--site needs mpiexec, mpirun or srun on the PATH; load your MPI module first"
    fi
    { mkdir -p "$environment" 2>/dev/null && [[ -w $environment ]]; } ||
        refuse "cannot write to $environment; set MPI_TRAFFIC_ENV to another directory"
    (
        # Jobs that start together must not all install at once.
        flock -w 1800 9 2>/dev/null || true
        if is_current; then exit; fi
        echo "Installing into $environment ($1 stack); this happens once."
        make_environment
        "install_$1"
        # Where Python writes no bytecode itself, every rank would parse all the source anew.
        "$python" -m compileall -q "$root/mpi_traffic" >/dev/null || true
        echo "$wanted" >"$stamp"
    ) 9>"$environment/mpi_traffic.lock" >&2
}

make_environment() {
    local candidate
    if "$python" -m pip --version >/dev/null 2>&1; then return; fi
    for candidate in ${PYTHON:-} python3 python3.{11,12,13,14} python; do
        if "$candidate" -c 'import sys, ensurepip; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            "$candidate" -m venv "$environment"
            return
        fi
    done
    refuse "found no Python 3.11 or later with venv; install one (on Debian: python3-venv)," \
        "or name it in PYTHON"
}

pip_install() {
    "$python" -m pip install --quiet --disable-pip-version-check "$@"
}

install_wheel() {
    pip_install --editable "${root}[mpich,test]"
}

install_site() {
    "$python" -m pip uninstall --quiet --yes mpich 2>/dev/null
    pip_install --editable "${root}[test]" cython pkgconfig packaging 'setuptools>=77'
    # The wheel of mpi4py serves Open MPI and the MPICH family. Any other MPI needs a build.
    if ! "$python" -c 'import mpi4py; mpi4py.rc.initialize = False; import mpi4py.MPI' 2>/dev/null; then
        MPICC=$(mpi_compiler) pip_install --force-reinstall --no-cache-dir --no-binary=mpi4py mpi4py
    fi
    if [[ ${MPI_TRAFFIC_HDF5:-} == serial ]]; then return; fi
    # A change to the requirements is no reason to build h5py again.
    if "$python" -c 'import mpi4py; mpi4py.rc.initialize = False
import h5py; assert h5py.get_config().mpi' 2>/dev/null; then return; fi
    if ! find_parallel_hdf5; then
        echo "note: found no parallel HDF5, so one rank will write for all. To change that, load" \
            "its module or set HDF5_DIR, delete $environment and run ./run setup --site again."
        return
    fi
    echo "Building h5py against the parallel HDF5; this takes about two minutes."
    # With build isolation, pip would first build mpi4py and NumPy from source.
    CC=$(mpi_compiler) HDF5_MPI=ON CFLAGS="-O1 -g0" pip_install --force-reinstall --no-cache-dir \
        --no-build-isolation --no-deps --no-binary=h5py h5py
}

# Exports what the build of h5py needs in order to find the library.
find_parallel_hdf5() {
    local name=hdf5-mpich
    if [[ -n ${HDF5_DIR:-} || -n ${HDF5_PKGCONFIG_NAME:-} ]]; then return; fi
    if "$(mpi_compiler)" --showme:version >/dev/null 2>&1; then name=hdf5-openmpi; fi
    if pkg-config --exists "$name" 2>/dev/null; then
        export HDF5_PKGCONFIG_NAME=$name
    elif command -v h5pcc >/dev/null; then
        HDF5_DIR=$(dirname "$(dirname "$(command -v h5pcc)")")
        export HDF5_DIR
    else
        return 1
    fi
}
