#!/bin/sh
# Nine containers, each with only its own share and linked only to its two neighbours, recover a
# picture. What is left afterwards is the image and ./dsrnode-demo.png.
#   COMPOSE   the Compose command (`docker compose` if there is one, else docker-compose)
#   IMAGE and BASE_IMAGE are as for build.sh.
set -eu
here=$(CDPATH='' cd -- "$(dirname -- "$0")" && pwd)
image=${IMAGE:-dsrnode}
project=dsrnode-demo-$$

if [ -z "${COMPOSE:-}" ]; then
    if docker compose version >/dev/null 2>&1; then
        COMPOSE="docker compose"
    elif command -v docker-compose >/dev/null; then
        COMPOSE=docker-compose
    else
        echo "error: this needs Docker with Compose 1.29 or v2. Install them." >&2
        exit 2
    fi
fi

echo "Building the image $image, which takes a minute or two the first time." >&2
"$here/build.sh" --quiet >/dev/null

# The containers run as this user, so that this user can remove what they write.
user=$(id -u):$(id -g)
case $(docker info --format '{{.SecurityOptions}}') in
    *rootless*) user=0:0 ;;
    *) [ "$(id -u)" != 0 ] || user=10001:10001 ;;
esac

compose() { $COMPOSE --project-name "$project" --file "$work/demo/network/docker-compose.yml" "$@"; }
inside() {
    docker run --rm --interactive --no-healthcheck --network none --user "$user" \
        --volume "$work/demo:/demo" "$@"
}
step() { inside --entrypoint python "$image" - "$1" <"$here/demo.py"; }
clean_up() {
    trap '' INT TERM HUP
    if [ -f "$work/demo/network/docker-compose.yml" ] && ! compose down >"$work/log" 2>&1; then
        cat "$work/log" >&2
    fi
    rm -rf "$work"
}

work=$(mktemp -d "${TMPDIR:-/tmp}/dsrnode-demo.XXXXXX")
trap clean_up EXIT
trap 'exit 130' INT TERM HUP
mkdir "$work/demo"
[ "$(id -u)" != 0 ] || chown "$user" "$work/demo"

step prepare
inside "$image" compose /demo/network --isolate --image "$image" --user "$user" </dev/null >/dev/null
echo "Running them as the Compose project $project." >&2
# Each container logs the same result, so the log is only of use after a failure.
if ! compose up </dev/null >"$work/log" 2>&1 || ! step verify; then
    cat "$work/log" >&2
    exit 1
fi
cp "$work/demo/picture.png" dsrnode-demo.png
echo "The picture is in dsrnode-demo.png"
