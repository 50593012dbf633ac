# Sourced by the scripts that need parmin installed, after they set `root` to the checkout.
# Defines `prepare EXTRAS` and `prepare_mpi`, which work on `venv`, by default the checkout's own
# .venv, and `run_tests` and `prepare_chromium`.

venv="$root/.venv"

# Every Python on the path, the usual names first. $PYTHON overrides the search.
pythons() {
    if [ -n "${PYTHON:-}" ]; then
        echo "$PYTHON"
        return
    fi
    printf '%s\n' python3 python
    echo "$PATH" | tr : '\n' | while read -r directory; do
        for file in "$directory"/python3.? "$directory"/python3.??; do
            if [ -x "$file" ]; then echo "$file"; fi
        done
    done
}

# Debian's Python comes without ensurepip, but its pip, if it has one, can stand in.
create_with() {
    "$1" -c 'import sys; sys.exit(sys.version_info < (3, 11))' || return 1
    "$1" -m venv --clear "$venv" || {
        "$1" -m venv --clear --without-pip "$venv" &&
            "$1" -m pip --python "$venv/bin/python" install pip
    }
}

create() {
    echo "Creating $venv" >&2
    pythons | {
        while read -r python; do
            if create_with "$python" </dev/null >/dev/null 2>&1; then exit 0; fi
        done
        echo "Found no Python 3.11 or newer that can create a virtual environment there." >&2
        echo "Install one (on Debian or Ubuntu: apt install python3-venv), or set PYTHON." >&2
        exit 2
    }
}

pip_install() {
    "$venv/bin/python" -m pip install --quiet --disable-pip-version-check "$@" >&2
}

# Install the checkout with the given extras, unless that was done for this pyproject.toml.
prepare() {
    # A virtual environment does not survive a move, or the removal of its Python.
    if [ "$(cat "$venv/checkout" 2>/dev/null)" != "$root" ] || [ ! -x "$venv/bin/python" ]; then
        create
        echo "$root" >"$venv/checkout"
    fi
    installed="$venv/installed${1:+-$1}"
    if [ "$(cat "$installed" 2>/dev/null)" != "$(cksum <"$root/pyproject.toml")" ]; then
        echo "Installing parmin${1:+[$1]} and its dependencies" >&2
        pip_install --editable "$root${1:+[$1]}"
        cksum <"$root/pyproject.toml" >"$installed"
    fi
    export PATH="$venv/bin:$PATH"
}

# A machine that has an MPI keeps it: one MPI's launcher does not work with another's library.
prepare_mpi() {
    loads='import mpi4py; mpi4py.rc.initialize = False; import mpi4py.MPI'
    if ! { command -v mpirun && "$venv/bin/python" -c "$loads"; } >/dev/null 2>&1; then
        echo "Found no MPI; installing MPICH" >&2
        pip_install --editable "$root[mpich]"
    fi
}

run_tests() {
    cd "$root"
    # Hundreds of processes import parmin, and each would otherwise compile it anew.
    unset PYTHONDONTWRITEBYTECODE
    # Many tests start processes of their own, so more than a few at once gains nothing.
    pytest --numprocesses logical --maxprocesses 4 --dist worksteal "$@"
}

# Chromium comes from the system's packages, and only root can install those.
prepare_chromium() {
    if command -v "${CHROMIUM:-chromium}" >/dev/null; then return; fi
    if [ -n "${CHROMIUM:-}" ] || [ "$(id -u)" != 0 ] || ! command -v apt-get >/dev/null; then
        echo "Found no Chromium. Install it (apt install chromium), or set CHROMIUM to it." >&2
        exit 2
    fi
    echo "Installing Chromium" >&2
    apt-get update -qq >&2
    DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends \
        chromium fonts-dejavu-core >/dev/null
}
