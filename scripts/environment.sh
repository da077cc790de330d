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
    local wanted=(core "$@") missing=() extra stamp log
    stamp=$(cat "$root/pyproject.toml" "$root/setup.py" <(echo "$root") | cksum)
    [ -x "$venv/bin/python" ] || create_venv
    for extra in "${wanted[@]}"; do
        [ "$(cat "$venv/.installed-$extra" 2>/dev/null)" = "$stamp" ] && continue
        if [ "$extra" = ros ] && ros_is_sourced; then continue; fi
        missing+=("$extra")
    done
    [ ${#missing[@]} -gt 0 ] || return 0

    local extras
    extras=$(printf '%s\n' "${missing[@]}" | grep -vx core | paste -sd, || true)
    log=$venv/install.log
    echo "Installing dcs_ros${extras:+ [$extras]}. This happens once, and takes a minute or two." >&2
    "$venv/bin/python" -m pip install --editable "$root${extras:+[$extras]}" 2>&1 | tee "$log" | show_progress
    [ "${PIPESTATUS[0]}" = 0 ] || {
        tail -n 15 "$log" >&2
        fail "pip failed; all its output is in $log. The ROS wheels need Linux on x86-64 and Python 3.10 to 3.13: elsewhere, source your own ROS 2 first."
    }
    for extra in "${missing[@]}"; do echo "$stamp" >"$venv/.installed-$extra"; done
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
