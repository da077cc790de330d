# Sourced by the other scripts: `prepare EXTRA...` makes .venv hold the project with those extras.

root=$(cd "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")/.." && pwd)
venv=$root/.venv
python=${PYTHON:-python3}

fail() {
    echo "error: $*" >&2
    exit 2
}

ros_is_sourced() {
    [ -n "${ROS_DISTRO:-}" ] && "$python" -c 'import rclpy' 2>/dev/null
}

create_venv() {
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 10))' 2>/dev/null ||
        fail "Python 3.10 or newer is needed. Install it, or name one with PYTHON=/path/to/python."
    echo "Creating $venv" >&2
    local options=()
    # A sourced ROS needs the system's Python packages, such as the message generator's.
    if ros_is_sourced; then options=(--system-site-packages); fi
    "$python" -m venv "${options[@]}" "$venv" >&2 || {
        rm -rf "$venv"
        fail "could not create a virtual environment. On Debian and Ubuntu: sudo apt install python3-venv python3-dev"
    }
}

prepare() {
    local stamp extra missing=
    stamp=$(cat "$root/pyproject.toml" "$root/setup.py" <(echo "$root") | cksum)
    for extra in core "$@"; do
        [ -x "$venv/bin/python" ] && [ "$(cat "$venv/.installed-$extra" 2>/dev/null)" = "$stamp" ] && continue
        if [ "$extra" = ros ] && ros_is_sourced; then continue; fi
        [[ "$missing," == *",$extra,"* ]] || missing+=,$extra
    done
    [ -n "$missing" ] || return 0
    {
        # `dcs hil` and `dcs launch` are started side by side, so one waits for the other.
        if command -v flock >/dev/null; then flock 9; fi
        [ -x "$venv/bin/python" ] || create_venv
        missing=${missing#,core}
        install_project "${missing#,}"
        for extra in core ${missing//,/ }; do echo "$stamp" >"$venv/.installed-$extra"; done
    } 9<"$root/pyproject.toml"
}

install_project() {
    local target=$root${1:+[$1]} log=$venv/install.log
    echo "Installing dcs_ros${1:+ [$1]}. This happens once, and can take a minute or two." >&2
    if ! install_with_uv "$target" >"$log" 2>&1; then
        "$venv/bin/python" -m pip install --editable "$target" 2>&1 | tee -a "$log" | show_progress
        [ "${PIPESTATUS[0]}" = 0 ] || {
            tail -n 15 "$log" >&2
            fail "pip failed; all its output is in $log. The ROS wheels need Linux on x86-64 and Python 3.10 to 3.13: elsewhere, source your own ROS 2 first."
        }
    fi
    "$venv/bin/python" -m compileall -q "$root/dcs_ros" >>"$log" 2>&1 || true
}

# uv is several times faster than pip. But it sees neither the system's packages nor pip's choice of index.
install_with_uv() {
    grep -q 'include-system-site-packages = false' "$venv/pyvenv.cfg" || return 1
    if "$venv/bin/python" -m pip config list | grep -qE '\.(index-url|no-index)='; then return 1; fi
    [ -x "$venv/bin/uv" ] || "$venv/bin/python" -m pip install uv || return 1
    # Python compiles each module at its first import, and keeps the result unless it is told not to.
    "$venv/bin/uv" pip install --python "$venv/bin/python" ${PYTHONDONTWRITEBYTECODE:+--compile-bytecode} \
        --editable "$1"
}

# Turns pip's output into one line that counts the packages.
show_progress() {
    local count=0 word name rest
    while read -r word name rest; do
        if [ "$word" = Collecting ]; then
            count=$((count + 1))
            if [ -t 2 ]; then printf '\r\033[K  fetching package %d: %s' "$count" "${name%%[<>=!~]*}" >&2; fi
        elif [ "$word $name" = "Installing collected" ]; then
            if [ -t 2 ]; then printf '\r\033[K' >&2; fi
            echo "  unpacking $((count + 1)) packages" >&2
        fi
    done
}
