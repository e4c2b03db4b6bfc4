# Sourced by the other scripts: `use_venv DIR EXTRAS [PINS]` installs the checkout into DIR when
# it is new or pyproject.toml has changed, and puts it first on PATH.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

use_venv() {
  local venv="$root/$1" python="${PYTHON:-python3}"
  if ! cmp -s "$root/pyproject.toml" "$venv/installed.toml"; then
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' || {
      echo "fertjax needs Python 3.11 or later; set PYTHON to one." >&2
      exit 2
    }
    echo "Installing fertjax into $1 ..." >&2
    "$python" -m venv "$venv"
    "$venv/bin/python" -m pip install --quiet --editable "$root$2" "${@:3}"
    cp "$root/pyproject.toml" "$venv/installed.toml"
  fi
  PATH="$venv/bin:$PATH"
}
