#!/usr/bin/env bash
# Run tests on 64-bit ARM under emulation, with Debian's arm64 Python and PyPI's aarch64 wheels.
#
#   tests/arm.sh FOLDER [PYTEST ARGUMENTS]      by default, the kernel and solver tests
#
# It needs Debian, its qemu-user package and pip, but not root. FOLDER keeps the ARM system and the
# compiled kernels for the next run. QEMU_CPU names the processor, by default Graviton2's.
set -euo pipefail
folder=$(realpath -m "${1:?usage: tests/arm.sh FOLDER [PYTEST ARGUMENTS]}")
shift
cd "$(dirname "$0")/.."
qemu=$(command -v qemu-aarch64) || { echo "tests/arm.sh needs Debian's qemu-user" >&2; exit 1; }
system=$folder/system python=$folder/system/usr/bin/emulated-python

# apt gets a state of its own, in which nothing is installed, so the host's packages stay as they are.
unpack_debian() {
    local state=$folder/apt
    local options=(
        -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o Debug::NoLocking=true
        -o APT::Sandbox::User="$(id -un)" -o Dir::State="$state" -o Dir::Cache="$state"
        -o Dir::State::status="$state/status"
    )
    mkdir -p "$state"/{lists,archives}/partial "$system"
    touch "$state/status"
    apt-get "${options[@]}" update
    apt-get "${options[@]}" install --download-only --no-install-recommends python3 libstdc++6
    for package in "$state"/archives/*.deb; do dpkg-deb --extract "$package" "$system"; done
    [ -e "$system/lib" ] || ln -s usr/lib "$system/lib"
}

# Tests start sys.executable again, so that must be a program that the host can run.
write_launcher() {
    printf '#!/usr/bin/env bash\nexec %q -L %q -0 "$0" %q "$@"\n' \
        "$qemu" "$system" "$system/usr/bin/python3" >"$python"
    chmod +x "$python"
}

install_wheels() {
    local version site
    version=$("$python" -c 'import platform; print(platform.python_version())')
    site=$("$python" -c 'import site; print(site.getsitepackages()[0])')
    [[ $site == "$system"/* ]]
    mapfile -t required < <(python3 -c 'import tomllib
print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["dependencies"], sep="\n")')
    python3 -m pip install -q --no-warn-conflicts --upgrade --target "$site" --python-version "$version" \
        --only-binary=:all: --platform=manylinux{2014,_2_27,_2_28}_aarch64 \
        "${required[@]}" hypothesis pandas pymanopt pytest scikit-learn
}

unset PYTHONPATH OPENBLAS_CORETYPE OPENBLAS_L2_SIZE NUMBA_CPU_FEATURES
export QEMU_CPU=${QEMU_CPU:-neoverse-n1} NUMBA_CACHE_DIR=$folder/kernels
export NUMBA_CPU_NAME=$QEMU_CPU # LLVM would look in the host's /proc/cpuinfo
if [ ! -e "$folder/ready" ]; then
    unpack_debian
    write_launcher
    install_wheels
    touch "$folder/ready"
fi

"$python" -c 'import platform, numba, numpy, scipy
print(platform.machine(), numba.config.CPU_NAME, "Python", platform.python_version(),
      *(f"{package.__name__} {package.__version__}" for package in (numba, numpy, scipy)))'
[ $# -gt 0 ] || set -- tests/kernels tests/solvers
exec "$python" -m pytest -p no:cacheprovider "$@"
