#!/usr/bin/env bash
# Give this checkout a light .venv on top of two shared layers in the user's cache folder:
# Firedrake (the active one, or else one that is built now) and the packages of setup.cfg.
set -euo pipefail
cd "$(dirname "$0")/.."
cache=${XDG_CACHE_HOME:-$HOME/.cache}/dualporosity

say() { echo "[env] $*" >&2; }
has_firedrake() { "$1" -c 'import importlib.util as u; exit(not u.find_spec("firedrake"))' 2>/dev/null; }
packages_of() { "$1" -c 'import sysconfig; print(sysconfig.get_path("purelib"))'; }

# Make a virtual environment that also sees every package that another interpreter sees.
layer() {
    local below=$1 folder=$2
    "$below" -m venv --clear --without-pip "$folder"
    "$below" -P -c '
import site
for path in site.getsitepackages() + [site.getusersitepackages()] * bool(site.ENABLE_USER_SITE):
    print(f"import site; site.addsitedir({path!r})")
' >"$(packages_of "$folder/bin/python")/below.pth"
}

base=${PYTHON:-python3}
if [[ -f .venv/base && $(command -v "$base" || true) == "$PWD/.venv/bin/"* ]]; then
    base=$(<.venv/base) # this checkout's own environment is active
fi
if has_firedrake "$base"; then
    base=$("$base" -c 'import sys; print(sys.executable)')
else
    scripts/build-firedrake.sh
    base=$(scripts/build-firedrake.sh --where)/bin/python
fi

requirements=$("$base" -c '
import configparser
config = configparser.ConfigParser()
config.read("setup.cfg", encoding="utf-8")
extras = config["options.extras_require"]
print(config["options"]["install_requires"], extras["maps"], extras["test"], extras["docs"])
print("setuptools>=70.1")')
key=$(echo "$base $requirements" | sha256sum | cut -c1-16)
shared=$cache/packages-$key
if [[ ! -e $shared/done ]]; then
    mkdir -p "$cache"
    exec 9>"$shared.lock"
    flock 9
    if [[ ! -e $shared/done ]]; then
        say "installing the Python packages of setup.cfg in $shared (1 minute, once)"
        layer "$base" "$shared"
        echo "$requirements" >"$shared/requirements.txt"
        "$shared/bin/python" -m pip install --quiet -r "$shared/requirements.txt"
        touch "$shared/done"
    fi
fi

stamp="$PWD $shared $(sha256sum <setup.cfg)"
if [[ ! -f .venv/stamp || $(<.venv/stamp) != "$stamp" ]]; then
    say "making .venv on top of $base"
    # Firedrake keeps its compiled kernels in .venv. They stay valid as long as it is the same one.
    kept=
    if [[ -d .venv/.cache && -f .venv/base && $(<.venv/base) == "$base" ]]; then
        kept=$(mktemp -d .venv-kernels.XXXXXX)
        mv .venv/.cache "$kept"
    fi
    layer "$shared/bin/python" .venv
    if [[ $kept ]]; then
        mv "$kept/.cache" .venv
        rmdir "$kept"
    fi
    PYTHONWARNINGS=ignore .venv/bin/python -m pip install --quiet --no-deps --no-build-isolation --editable .
    echo "$base" >.venv/base
    echo "$stamp" >.venv/stamp
fi
