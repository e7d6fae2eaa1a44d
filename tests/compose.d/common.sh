# shellcheck shell=bash
# Sourced by each scenario. Moves to a copy of the project, which is removed with all that it started.

: "${COMPOSE_PROJECT_NAME:?run this through tests/compose}"
source deploy/compose/command.sh
unset PUBLISH_IP PUBLISH_DOMAIN PUBLISH_API USERS_FILE GROUPS_DIR NODES MCPTT_URL MCPTT_API_TOKEN MCPTT_CA

copy=$(mktemp -d)
cp -a Cargo.toml Cargo.lock crates deploy docker-compose.yml .dockerignore README.md "$copy"
cd "$copy" || exit
mcptt=$copy/mcptt

# The other host is a network namespace, with one link to this host.
this_host=198.18.$LANE.1
other_host=198.18.$LANE.2
namespace=mcptt-test-$$

clean_up() {
    local job
    for job in $(jobs -p); do kill "$job" 2>/dev/null || true; done
    "${compose[@]}" down -v --rmi local -t 1 >/dev/null 2>&1 || true
    ip link delete "mcptt$$" 2>/dev/null || true
    ip netns delete "$namespace" 2>/dev/null || true
    docker rmi --no-prune "$MCPTT_IMAGE" >/dev/null 2>&1 || true
    rm -rf "$copy"
}
trap clean_up EXIT

fail() { echo "FAILED: $*" >&2; exit 1; }

make_other_host() {
    ip netns add "$namespace"
    ip link add "mcptt$$" type veth peer name eth0 netns "$namespace"
    ip address add "$this_host/30" dev "mcptt$$"
    ip link set "mcptt$$" up
    ip -n "$namespace" address add "$other_host/30" dev eth0
    ip -n "$namespace" link set eth0 up
    ip -n "$namespace" link set lo up
}

# Each runs a command on that host. Functions below take one of the two as HOST.
here() { "$@"; }
there() { MCPTT_URL=https://$this_host ip netns exec "$namespace" "$@"; }

container() { "${compose[@]}" ps -q "$1" | sed -n 1p; }
# Takes the client from the image, so that it is of the server's version.
fetch_client() { docker cp "$(container "$1"):/usr/local/bin/mcptt" "$mcptt"; }
use_token() { MCPTT_API_TOKEN=$(sed -n 's/^MCPTT_API_TOKEN=//p' .env) && export MCPTT_API_TOKEN; }

fetch_authority() { "${compose[@]}" exec -T caddy cat /data/caddy/pki/authorities/local/root.crt >"$MCPTT_CA" && echo fetched; }
# Has the other host's commands trust Caddy's own authority, as the manual says to.
trust_caddy() {
    export MCPTT_CA=$copy/ca.pem
    becomes fetched fetch_authority
    becomes 200 status "https://$this_host/radio"
}
# status URL [CURL_FLAG...]: what the other host is answered.
status() { there curl -s -m 5 --noproxy '*' ${MCPTT_CA:+--cacert "$MCPTT_CA"} -o /dev/null -w '%{http_code}' "$@"; }

api() { curl -fsS -m 5 --noproxy '*' -H "Authorization: Bearer $MCPTT_API_TOKEN" "$MCPTT_URL/v1/$1"; }
nodes() { api cluster | jq '.nodes | length'; }
standbys() { api cluster | jq '.gateways[0].standbys'; }
readiness() { "$mcptt" health --ready && echo ready; }
prometheus() {
    curl -fsS -m 5 --noproxy '*' http://127.0.0.1:9090/api/v1/query --data-urlencode "query=$1" |
        jq -r '.data.result[0].value[1]'
}
unhealthy() {
    "${compose[@]}" ps -q |
        xargs docker inspect -f '{{if .State.Health}}{{.State.Health.Status}}{{else}}{{.State.Status}}{{end}}' |
        grep -Evc '^(healthy|running)$'
}
# port_state HOST ADDRESS TCP_PORT
port_state() { if "$1" timeout 2 bash -c ": </dev/tcp/$2/$3" 2>/dev/null; then echo open; else echo closed; fi; }

# is VALUE COMMAND...
is() {
    local got
    got=$("${@:2}") || true
    [[ $got == "$1" ]] || fail "${*:2} is $got, not $1"
    echo "ok: ${*:2} is $1"
}

# becomes VALUE COMMAND...
becomes() {
    for _ in {1..60}; do
        [[ $("${@:2}" 2>/dev/null) != "$1" ]] || { echo "ok: ${*:2} is $1"; return; }
        sleep 1
    done
    is "$@"
}

# during HOST MILLISECONDS_THAT_MAY_BE_LOST COMMAND...: a radio talks through the fault. It goes on
# for longer than may be lost, so a radio that is never heard again fails.
during() {
    local drill
    echo "== ${*:3}, with radios $1"
    "$1" "$mcptt" drill --seconds $((${seconds:-8} + $2 / 1000)) --allow-ms "$2" &
    drill=$!
    sleep 3
    "${@:3}"
    wait "$drill" || fail "the drill, during ${*:3}"
}

# load HOST: 200 radios behind one address lose nothing. By itself, `mcptt load` allows 5%.
load() {
    "$1" "$mcptt" load --calls 20 --size 10 --talking 0.2 --seconds 10 | tee load.log || fail "load $1"
    grep -q '^Voice lost: 0.000%' load.log || fail "load $1 lost voice"
}

owner() { api calls/drill | jq -r .owner; }
kill_owner() { docker kill "$(owner)"; }
# Kills the active gateway, and starts it again as the standby.
kill_gateway() {
    local gateway
    gateway=$(active_gateway)
    docker kill "$gateway"
    docker start "$gateway"
    becomes 1 standbys
}
freeze_gateway() {
    local gateway
    gateway=$(active_gateway)
    docker pause "$gateway"
    sleep 2
    docker unpause "$gateway"
    becomes 1 standbys
}
# Kills both. The talker sends to a gateway that is down, which is what leads its packets astray.
restart_gateway() {
    local pair
    mapfile -t pair < <("${compose[@]}" ps -q gateway)
    docker kill "${pair[@]}"
    sleep 0.5
    docker start "${pair[@]}"
}

# write_users FILE PASSWORD: two users with that password. It replaces the file, as editors do.
write_users() {
    local name
    for name in engine7 medic2; do
        printf '[[user]]\nid = "sip:%s@fire.example"\npassword = "%s"\n' "$name" "$2"
    done >"$1.new"
    chmod 644 "$1.new"
    mv "$1.new" "$1"
}

# sip_radio HOST NAME [FLAG...]: logs in with $password, or else with its example password.
sip_radio() {
    "$1" env "MCPTT_SIP_PASSWORD=${password:-example-$2}" \
        "$mcptt" radio sip:ops@fire.example --sip "${PUBLISH_IP:-127.0.0.1}" --name "${@:2}"
}
# api_radio HOST NAME [FLAG...]
api_radio() { "$1" "$mcptt" radio "${call:-fire}" --name "${@:2}"; }

# login HOST PASSWORD: prints `accepted`, or the SIP status that refused it.
login() {
    local said
    if said=$({ sleep 1; printf q; } | password=$2 sip_radio "$1" engine7 2>&1); then
        echo accepted
    else
        grep -Eow '[4-6][0-9][0-9]' <<<"$said" | tail -n 1
    fi
}

# talk RADIO TALKER'S_HOST LISTENER'S_HOST [SECONDS_OF_SILENCE]: RADIO is sip_radio or api_radio.
talk() {
    local heard=heard-$BASHPID.wav silence=${4:-1} listener
    { sleep $((silence + 4)); printf q; } | "$1" "$3" medic2 --save "$heard" &
    listener=$!
    { sleep "$silence"; printf ' '; sleep 2; printf ' '; } | "$1" "$2" engine7 || fail "talking: $*"
    wait "$listener" || fail "listening: $*"
    (($(stat -c %s "$heard") > 16000)) || fail "less than a second of two was heard: $*"
    echo "ok: talk $*"
}

# Runs the README's curl commands as they are printed, and checks that they joined its radio.
check_readme_requests() {
    no_proxy='*' bash -c "$(sed -n "/^api=/,/}'$/p" README.md)" 2>/dev/null
    echo
    api calls/fire/participants/ladder3 | grep -q sip:ladder3@fire.example || fail "the README's requests joined nobody"
}

# Grafana's stand-in has the container's mounts, variables and network, and nothing of Grafana.
check_grafana_wiring() {
    # shellcheck disable=SC2016 # These are the container's variables.
    docker exec "$(container grafana)" sh -ec '
        cd /etc/grafana/provisioning
        grep -q "url: .PROMETHEUS_URL$" datasources/prometheus.yml
        wget -q --no-proxy --spider "$PROMETHEUS_URL/-/healthy"
        cmp "$(sed -n "s/^ *path: //p" dashboards/mcptt.yml)/dashboard.json" "$GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"
    ' || fail "Grafana could not read its dashboard, or reach Prometheus"
}

# first_up [SERVICE...]: `up -d`, which must build the image once, and try to pull nothing.
# shellcheck disable=SC2120 # Some scenarios name no service.
first_up() {
    "${compose[@]}" up -d "$@" >up.log 2>&1 || { cat up.log; fail "up -d $*"; }
    if grep -i pull up.log; then fail "up -d tried to pull an image"; fi
    is 1 grep -Ec 'Successfully tagged|naming to .* done' up.log
}
