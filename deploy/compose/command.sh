# shellcheck shell=bash disable=SC2034
# Sourced by scripts. Sets the array `compose` to the command in COMPOSE, or else to Compose v2 if it
# is installed, or else to Compose v1.

if [[ -n ${COMPOSE:-} ]]; then
    read -ra compose <<<"$COMPOSE"
elif docker compose version >/dev/null 2>&1; then
    compose=(docker compose)
else
    compose=(docker-compose)
fi

# Prints the active gateway's container, if there is one. Of a pair, only that one serves HTTP.
active_gateway() {
    local container
    for container in $("${compose[@]}" ps -q gateway); do
        if docker exec "$container" sh -c 'grep -q actix-server /proc/1/task/*/comm' 2>/dev/null; then
            echo "$container"
            return
        fi
    done
}
