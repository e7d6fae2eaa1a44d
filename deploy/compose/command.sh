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

# Adds to `compose` the files that the running gateway was started with. Without them, `up` would
# give it other settings, such as no port for handsets.
keep_files() {
    local container word given=() files file
    container=$("${compose[@]}" ps -q gateway | sed -n 1p)
    [[ -n $container ]] || return 0
    label() { docker inspect -f "{{index .Config.Labels \"com.docker.compose.project.$1\"}}" "$container"; }
    for word in "${compose[@]}"; do given+=("$(realpath -m -- "${word#*=}")"); done
    for word in config_files:--file environment_file:--env-file; do
        IFS=, read -ra files <<<"$(label "${word%:*}")"
        for file in "${files[@]}"; do
            [[ " ${given[*]} " == *" $(realpath -m -- "$file") "* ]] || compose+=("${word#*:}" "$file")
        done
    done
}
