# shellcheck shell=bash disable=SC2154
# Part of scripts/test-platforms: Debian's user-mode Linux, a full kernel that runs as a process.
# It has this machine's files, read-only, and no network device.

# The package keeps its modules where modprobe does not look.
index_modules() {
    local version
    version=$(linux.uml --version)
    mkdir -p "$scratch/guest/lib/modules"
    cp -rs "/usr/lib/uml/modules/$version" "$scratch/guest/lib/modules/"
    depmod -b "$scratch/guest" "$version"
}

test_on_stock_kernel() {
    local guest=$scratch/guest
    {
        echo '#!/bin/bash'
        printf 'export CI=true HOME=/tmp LANG=C.UTF-8 PATH=%q\n' "$PATH"
        printf 'exec sh %q' "$PWD/scripts/platforms/guest-init.sh"
        printf ' %q' "$guest" "$PWD" pytest -m stock_kernel --color=no "${pytest_options[@]}" \
            tests/live/test_stock_kernel.py
    } >"$guest/init"
    chmod +x "$guest/init"
    # The guest cannot write byte code, and would compile each module at each start.
    [ -n "${PYTHONDONTWRITEBYTECODE:-}" ] || python -m compileall -q orchestrator

    # When it halts it signals its whole process group, so it gets a session of its own.
    setsid --wait timeout --kill-after 10 600 linux.uml mem=3G quiet "uml_dir=$guest" \
        root=/dev/root rootfstype=hostfs rootflags=/ ro "init=$guest/init" \
        con=null con0=null,fd:1 </dev/null 2>&1 | cat || true
    [ -e "$guest/status" ] || { echo "The guest kernel stopped before its tests ended." >&2 && return 1; }
    return "$(cat "$guest/status")"
}
