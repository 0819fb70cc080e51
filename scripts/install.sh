# shellcheck shell=bash disable=SC2154
# The installing half of ./run, which sets root, environment and python.
# There are two stacks: "wheel" (MPI from the mpich wheel) and "site" (the machine's MPI).

# shellcheck source=scripts/pythons.sh
source "$root/scripts/pythons.sh"
stamp=$environment/mpi_traffic.stamp

installed_stack() {
    if [[ -f $stamp ]]; then head -n 1 "$stamp"; else echo wheel; fi
}

# "tested" and "lowest" are files in requirements/. "any" is all that pyproject.toml allows.
installed_versions() {
    local line
    line=$(grep '^versions ' "$stamp" 2>/dev/null) || line=tested
    echo "${line#versions }"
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
    local wanted versions=$2
    wanted=$(printf '%s\n' "$1" "$root" "versions $versions" \
        "$(cat "$root/pyproject.toml" "$root"/requirements/*.txt | cksum)")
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
        echo "Installing into $environment ($1 stack, $versions versions); this happens once."
        make_environment
        "install_$1"
        # Where Python writes no bytecode itself, every rank would parse all the source anew.
        "$python" -m compileall -q "$root/mpi_traffic" >/dev/null || true
        echo "$wanted" >"$stamp"
    ) 9>"$environment/mpi_traffic.lock" >&2
}

# Is there a wheel of every library for this Python? There is none for PyPy, or without the GIL.
has_wheels() {
    local found
    found=$("$1" -c 'import sys
print("%s %d.%d%s" % (sys.implementation.name, *sys.version_info[:2], sys.abiflags))' 2>/dev/null)
    [[ $found == "cpython "* && " ${pythons[*]} " == *" ${found#cpython } "* ]]
}

make_environment() {
    local candidate candidates version pythons=("${pythons[@]}")
    local range="Python ${pythons[0]} to ${pythons[*]: -1}"
    if [[ $versions == lowest ]]; then pythons=("${pythons[0]}") range="Python ${pythons[0]}"; fi
    if "$python" -m pip --version >/dev/null 2>&1; then
        has_wheels "$python" || refuse "$environment has $("$python" -V), and the libraries need" \
            "$range; delete that directory, or set MPI_TRAFFIC_ENV to another"
        return
    fi
    candidates=(python3 "${pythons[@]/#/python}" python)
    for version in "${pythons[@]}"; do # The commands of pyenv fail unless their version is chosen.
        candidates+=("${PYENV_ROOT:-${HOME:-}/.pyenv}/versions/$version".*/bin/python3)
    done
    [[ -z ${PYTHON:-} ]] || candidates=("$PYTHON")
    for candidate in "${candidates[@]}"; do
        if has_wheels "$candidate" && "$candidate" -c 'import ensurepip' 2>/dev/null; then
            "$candidate" -m venv "$environment"
            return
        fi
    done
    [[ -z ${PYTHON:-} ]] || refuse "PYTHON='$PYTHON' is not $range with venv; name another, or unset it"
    refuse "found no $range with venv, which the libraries have wheels for; install" \
        "Python ${pythons[*]: -1} (or, on Debian, python3-venv), or name one in PYTHON"
}

pip_install() {
    local pins=(--constraint "$root/requirements/$versions.txt") remedy
    remedy="if this machine has no wheels of the $versions versions, try ./run setup --versions any"
    if [[ $versions == any ]]; then pins=(--prefer-binary) remedy="its reason is above"; fi
    "$python" -m pip install --quiet --disable-pip-version-check "${pins[@]}" "$@" ||
        { echo "error: pip failed; $remedy" >&2 && exit 1; }
}

# A library with no wheel would be built for minutes, only to fail for want of a header.
install_package() {
    local wheels=--only-binary=:all:
    [[ $versions != any ]] || wheels=
    { # The build writes into the checkout, which other environments may be installing too.
        flock -w 1800 8 2>/dev/null || true
        pip_install ${wheels:+"$wheels"} --editable "${root}[$1]"
    } 8<"$root/pyproject.toml"
}

install_wheel() {
    install_package mpich,test
}

install_site() {
    "$python" -m pip uninstall --quiet --yes mpich 2>/dev/null
    install_package build,test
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
