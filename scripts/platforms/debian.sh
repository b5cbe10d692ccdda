# shellcheck shell=bash disable=SC2154
# Part of scripts/test-platforms: Debian releases in folders of the cache, and labs inside them.

# bootstrap SUITE: a minimal system, from the mirror that this machine's apt uses.
bootstrap() {
    local root=$cache/$1 mirror
    [ ! -d "$root" ] || return 0
    # shellcheck disable=SC2016
    mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | sed -n 1p)
    rm -rf --one-file-system "$root.partial"
    # Its mounts end with it, however it ends.
    unshare --mount debootstrap --variant=minbase "$1" "$root.partial" ${mirror:+"$mirror"}
    apt-config dump --no-empty Acquire::http Acquire::https Acquire::Check-Date \
        Acquire::Check-Valid-Until >"$root.partial/etc/apt/apt.conf.d/90-as-on-the-host"
    echo force-unsafe-io >"$root.partial/etc/dpkg/dpkg.cfg.d/unsafe-io"
    rm -f "$root.partial"/var/cache/apt/archives/*.deb
    mv "$root.partial" "$root"
}

# in_debian SUITE COMMAND...: in its copy of the checkout, with little of this environment.
in_debian() {
    local root=$cache/$1 name variables=(CI=true HOME=/root LANG=C.UTF-8 PATH=/usr/sbin:/usr/bin)
    for name in PIP_INDEX_URL http_proxy https_proxy no_proxy; do
        [ -z "${!name:-}" ] || variables+=("$name=${!name}")
    done
    if [ -n "${PIP_CERT:-}" ]; then
        cp "$PIP_CERT" "$root/etc/pip-certificates.pem"
        variables+=(PIP_CERT=/etc/pip-certificates.pem)
    fi
    cp --remove-destination /etc/resolv.conf /etc/hosts "$root/etc"
    unshare --mount sh scripts/platforms/enter-root.sh "$root" \
        env -i --chdir=/opt/wattlab "${variables[@]}" "${@:2}"
}

# As a user would, with scripts/setup.
install_on_debian() {
    local copy=$cache/$1/opt/wattlab
    bootstrap "$1"
    mkdir -p "$copy"
    find "$copy" -mindepth 1 -maxdepth 1 ! -name .venv -exec rm -rf {} +
    tar -c --exclude-vcs --exclude=./.venv --exclude=./results --exclude='./.*_cache' \
        --exclude=./.hypothesis --exclude=__pycache__ . | tar -x -C "$copy" --no-same-owner
    in_debian "$1" scripts/setup
    in_debian "$1" .venv/bin/pip install --quiet --disable-pip-version-check \
        pytest jsonschema "$(grep -o 'hypothesis[<=>][^"]*' pyproject.toml)"
}

test_on_debian() {
    in_debian "$1" .venv/bin/pytest -m "live or new_debian" "${pytest_options[@]}" \
        tests/live/test_new_debian.py \
        tests/live/test_verdict.py::test_a_crashing_strategy_is_invalid \
        tests/live/test_arriving_flows.py::test_an_iperf3_that_is_ended_makes_the_run_invalid
}
