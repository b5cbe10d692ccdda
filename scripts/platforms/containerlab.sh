# shellcheck shell=bash disable=SC2154
# Part of scripts/test-platforms: a Docker engine, the node image, and the live tests on them.

# Goes before a folder and a command, which then finds that folder empty and leaves nothing in it.
# shellcheck disable=SC2016
without=(unshare --mount sh -ec '[ ! -d "$0" ] || mount -n -t tmpfs tmpfs "$0"; exec "$@"')

engine_answers() {
    docker version >/dev/null 2>&1
}

# The machine's own engine if one runs. Else a private one, which touches no bridge or firewall.
provide_engine() {
    ! engine_answers || return 0
    export DOCKER_HOST=unix://$scratch/docker.sock
    setpriv --pdeathsig TERM setsid "${without[@]}" /etc/docker dockerd --host "$DOCKER_HOST" \
        --data-root "$cache/docker" --exec-root "$scratch/docker" --pidfile "$scratch/docker.pid" \
        --bridge=none --iptables=false --ip6tables=false --ip-forward=false --ip-masq=false \
        </dev/null >"$scratch/dockerd.log" 2>&1 {lock}>&- &
    engine=$!
    local deadline=$((SECONDS + 120))
    until engine_answers; do
        if ! kill -0 "$engine" 2>/dev/null || [ $SECONDS -gt $deadline ]; then
            echo "A private Docker engine did not start:" >&2
            tail -n 20 "$scratch/dockerd.log" >&2
            exit 3
        fi
        sleep 0.2
    done
}

# Sets WATTLAB_BASE_IMAGE, unless the usual base is at hand. A private engine asks no registry.
provide_base_image() {
    local usual=debian:12-slim own=wattlab-test-base:bookworm
    [ -z "${WATTLAB_BASE_IMAGE:-}" ] || return 0
    ! docker image inspect $usual >/dev/null 2>&1 || return 0
    if ! docker image inspect $own >/dev/null 2>&1; then
        if [ -z "$engine" ] && timeout 120 docker pull $usual; then return 0; fi
        bootstrap bookworm
        tar -c -C "$cache/bookworm" . | docker import - $own
    fi
    export WATTLAB_BASE_IMAGE=$own
}

build_node_image() {
    local image
    provide_base_image
    image=$(python -c 'import sys; from orchestrator.deploy import node_image
print(node_image.ensure_node_image(lambda line: print(line, file=sys.stderr)))')
    # Each change to Wattlab makes a new image, and the cache is not to grow with them.
    [ -z "$engine" ] || docker image ls --format '{{.Repository}}:{{.Tag}}' wattlab-node |
        sed "/^$image\$/d" | xargs --no-run-if-empty docker image rm --force
}

# What depends on the runtime: deploying, entering nodes, reading counters, faults and removal.
test_on_containerlab() {
    provide_base_image
    # Containerlab lists each lab in these two places, and a killed run would leave it there.
    cp /etc/hosts "$scratch/hosts"
    # shellcheck disable=SC2016
    "${without[@]}" /etc/ssh/ssh_config.d sh -ec 'mount -n --bind "$0" /etc/hosts; exec "$@"' \
        "$scratch/hosts" pytest -m containerlab "${pytest_options[@]}" \
        tests/live/test_{containers,lab_up,node_view,in_band}.py \
        tests/live/test_arriving_flows.py::test_tcp_flows_wake_switches_keep_their_rate_and_survive_a_move \
        tests/live/test_verdict.py::test_a_crashing_strategy_is_invalid \
        tests/live/test_endings.py::test_ctrl_c_{in_mid_run,while_deploying} \
        tests/live/test_loss.py::test_a_failure_in_the_timeline_wakes_the_sleeping_link \
        tests/live/test_faults.py::test_the_traffic_of_a_killed_run_stops_and_the_next_run_takes_its_place
}
