#!/usr/bin/env bash
# Build PETSc and Firedrake into the user's cache folder, from apt and pip alone.
#
#   build-firedrake.sh            build what is missing; an interrupted build resumes
#   build-firedrake.sh --where    print the folder of the stack
#   build-firedrake.sh --packages print the Debian packages that it needs
#   build-firedrake.sh --jobs     print how many compilers it would run at once
#
# PYTHON chooses the interpreter. DUALPOROSITY_MARCH (default: native) is the processor
# that PETSc is compiled for.
set -euo pipefail

FIREDRAKE=2026.10.0
PETSC=3.26.0
PACKAGES=(
    build-essential gfortran pkg-config cmake ninja-build python3-dev python3-venv
    openmpi-bin libopenmpi-dev libopenblas-dev libscalapack-openmpi-dev libmumps-dev
    libptscotch-dev libmetis-dev libsuitesparse-dev libhdf5-openmpi-dev zlib1g-dev
    libglu1-mesa libgl1 libxcursor1 libxinerama1 libxft2 # these five serve the gmsh wheel
)
python=${PYTHON:-python3}
march=${DUALPOROSITY_MARCH:-native}

say() { echo "[firedrake] $*" >&2; }
die() { say "error: $*"; exit 1; }

stack_folder() {
    local version=3.11 # what apt installs on a Debian 12 that has no Python yet
    if command -v "$python" >/dev/null; then
        version=$("$python" -c 'import sys; print("%d.%d" % sys.version_info[:2])')
    fi
    echo "${XDG_CACHE_HOME:-$HOME/.cache}/dualporosity/firedrake-$FIREDRAKE-petsc-$PETSC-python-$version-$(uname -m)-$march"
}

# One compiler for each core, as far as memory allows. The largest translation units need 1 GiB.
compile_jobs() {
    local cores gibibytes limit file
    cores=$(env -u OMP_NUM_THREADS -u OMP_THREAD_LIMIT nproc) # nproc obeys both variables
    gibibytes=$(awk '/^MemAvailable:/ { print int($2 / 1048576) }' /proc/meminfo)
    # A container's limit does not show in /proc/meminfo.
    for file in /sys/fs/cgroup/memory.max /sys/fs/cgroup/memory/memory.limit_in_bytes; do
        limit=$(cat "$file" 2>/dev/null || true)
        if [[ $limit =~ ^[0-9]+$ ]] && ((limit >> 30 < gibibytes)); then
            gibibytes=$((limit >> 30))
        fi
    done
    ((gibibytes >= 1)) || gibibytes=1
    echo $((cores < gibibytes ? cores : gibibytes))
}

system_packages() {
    if ! command -v dpkg-query >/dev/null || ! command -v apt-get >/dev/null; then
        die "this installer needs apt (Debian 12). Elsewhere, install Firedrake $FIREDRAKE by its own
instructions, activate it and run make again. It needs the equivalents of: ${PACKAGES[*]}"
    fi
    local missing=() sudo=() package
    for package in "${PACKAGES[@]}"; do
        [[ $(dpkg-query -W -f='${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    if ((EUID != 0)); then
        command -v sudo >/dev/null ||
            die "ask an administrator to run: apt-get install ${missing[*]}"
        sudo=(sudo)
    fi
    say "installing with apt (about a minute): ${missing[*]}"
    "${sudo[@]}" apt-get update -qq &&
        "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive \
            apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null ||
        die "apt could not install: ${missing[*]}"
}

build_tools() {
    "$python" -m venv "$stack"
    pip install --upgrade pip setuptools wheel
    pip install numpy cython patchelf mpi4py pkgconfig pybind11 rtree petsctools \
        firedrake-rtree libsupermesh
}

petsc() {
    local lib
    lib=/usr/lib/$(gcc -dumpmachine)
    # No hypre: PETSc 3.26 does not compile against Debian 12's hypre 2.26. GAMG is built in.
    # The options pass through a shell unquoted, so lists take PETSc's [a,b] form.
    export PETSC_CONFIGURE_OPTIONS="--with-fortran-bindings=0 --with-x=0 --with-cuda=0 --with-cudac=0
        --with-make-np=$jobs --with-make-load=1000 --with-strict-petscerrorcode
        COPTFLAGS=-O2 CXXOPTFLAGS=-O2 FOPTFLAGS=-O2 CFLAGS+=-march=$march
        --with-blaslapack-lib=-lopenblas --with-zlib=1 --with-scalapack-lib=-lscalapack-openmpi
        --with-hdf5-include=/usr/include/hdf5/openmpi
        --with-hdf5-lib=[$lib/hdf5/openmpi/libhdf5_hl.so,$lib/hdf5/openmpi/libhdf5.so]
        --with-ptscotch-include=/usr/include/scotch
        --with-ptscotch-lib=[-lptesmumps,-lptscotch,-lptscotcherr,-lesmumps,-lscotch,-lscotcherr]
        --with-metis-include=/usr/include --with-metis-lib=-lmetis
        --with-mumps-include=/usr/include
        --with-mumps-lib=[-ldmumps,-lzmumps,-lsmumps,-lcmumps,-lmumps_common,-lpord]
        --with-suitesparse-include=/usr/include/suitesparse
        --with-suitesparse-lib=[-lspqr,-lumfpack,-lamd,-lcholmod,-lklu,-lsuitesparseconfig]"
    pip install --no-build-isolation "petsc==$PETSC"
}

bindings() {
    export CFLAGS="-O1 -g0" # the Cython wrappers are glue: low optimisation builds them sooner
    rm -rf "$stack/wheels"
    pip wheel --no-build-isolation --no-deps -w "$stack/wheels" "petsc4py==$PETSC" &
    local petsc4py=$!
    ((jobs > 1)) || wait $petsc4py
    CC=mpicc HDF5_MPI=ON HDF5_PKGCONFIG_NAME=hdf5-openmpi \
        pip wheel --no-build-isolation --no-deps --no-binary h5py -w "$stack/wheels" h5py
    wait $petsc4py
    pip install "$stack"/wheels/*.whl
}

firedrake() {
    export CFLAGS="-O1 -g0"
    CC=mpicc CXX=mpicxx pip install --no-build-isolation --no-deps "firedrake==$FIREDRAKE"
    pip install "firedrake==$FIREDRAKE" # now only its dependencies, which need build isolation
    "$stack/bin/python" -c "import firedrake"
}

openblas() {
    local packages
    packages=$("$stack/bin/python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
    cp "$(dirname "$0")/openblas_core.py" "$packages"
    echo "import openblas_core" >"$packages/openblas_core.pth"
}

pip() { "$stack/bin/python" -m pip "$@"; }

# Run a step unless its stamp says that it has finished before.
step() {
    local name=$1 log=$stack/logs/$1.log status
    [[ -e $stack/done/$name ]] && return
    say "$2; log: $log"
    set +e
    (set -e; "$name") >"$log" 2>&1
    status=$?
    set -e
    if ((status)); then
        tail -n 30 "$log" >&2
        die "the step '$name' failed. Run the same command again to resume from it."
    fi
    touch "$stack/done/$name"
}

stack=$(stack_folder)
case ${1:-} in
    --where) echo "$stack"; exit ;;
    --packages) echo "${PACKAGES[*]}"; exit ;;
    --jobs) compile_jobs; exit ;;
    "") ;;
    *) die "unknown argument '$1'; use --where, --packages, --jobs or none" ;;
esac

system_packages
stack=$(stack_folder)
[[ -e $stack/done/openblas ]] && exit
mkdir -p "$stack/done" "$stack/logs"
exec 9>"$stack/lock"
flock -n 9 || { say "waiting for another build in $stack"; flock 9; }

jobs=$(compile_jobs)
export CMAKE_BUILD_PARALLEL_LEVEL=$jobs
say "building Firedrake $FIREDRAKE in $stack with $jobs jobs: about 10 minutes on 2 cores, once"
unset PETSC_DIR PETSC_ARCH PYTHONPATH
export VIRTUAL_ENV=$stack
python=$(command -v "$python")
export PATH=$stack/bin:$PATH
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 OMP_NUM_THREADS=1
export PIP_NO_CACHE_DIR=1 # a cached wheel may be linked against another environment's PETSc
step build_tools "1/5 build tools (1 minute)"
step petsc "2/5 PETSc $PETSC (6 minutes)"
step bindings "3/5 petsc4py and parallel h5py (2 minutes)"
step firedrake "4/5 Firedrake (2 minutes)"
step openblas "5/5 OpenBLAS settings"
say "done"
