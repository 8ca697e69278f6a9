#!/bin/sh
# Install or upgrade pvedge on a Debian system, as root. Safe to repeat.
#
#   install.sh [--wheels DIR] [--site DIR] [--key HEX] [--bundle FILE]
#   install.sh --rollback
#
# With --wheels it needs no network; without, it builds the checkout that it is in.
# A site file that is installed already is never overwritten.
set -eu

HERE=$(cd "$(dirname "$0")" && pwd)
ROOT=/opt/pvedge
SITE=/var/lib/pvedge
wheels='' site='' key='' bundle='' rollback=''

fail() { echo "error: $*" >&2; exit 2; }
as_service() { (cd / && setpriv --reuid pvedge --regid pvedge --init-groups "$@"); }
point() { ln -sfn "$2" "$ROOT/$1.new" && mv -T "$ROOT/$1.new" "$ROOT/$1"; }
target() { readlink "$ROOT/$1" || true; }

restart() {
    [ -d /run/systemd/system ] && [ -f "$SITE/site.toml" ] || return 0
    systemctl daemon-reload
    systemctl restart pvedge.service
}

activate() {
    install -m 644 "$1/pvedge.service" /etc/systemd/system/pvedge.service
    point current "$1"
    sync
}

while [ $# -gt 0 ]; do
    case $1 in
        --rollback) rollback=yes; shift; continue ;;
        --wheels | --site | --key | --bundle) [ $# -gt 1 ] || fail "$1 needs a value" ;;
        *) fail "unknown option $1" ;;
    esac
    case $1 in
        --wheels) wheels=$2 ;;
        --site) site=$2 ;;
        --key) key=$2 ;;
        --bundle) bundle=$2 ;;
    esac
    shift 2
done
[ "$(id -u)" = 0 ] || fail "run this as root"
[ -z "$site" ] || [ -f "$site/site.toml" ] || fail "$site holds no site.toml"
umask 022
before=$(target current)

if [ -n "$rollback" ]; then
    earlier=$(target previous)
    [ -n "$earlier" ] || fail "there is no earlier release to go back to"
    activate "$earlier"
    point previous "$before"
    restart
    echo "back on $earlier"
    exit 0
fi

mkdir -p "$ROOT/releases" /etc/systemd/system/multi-user.target.wants /usr/local/bin
# On the disk, since /tmp may be memory.
scratch=$(mktemp -d "$ROOT/scratch.XXXXXX")
trap 'rm -rf "$scratch"' EXIT
export TMPDIR="$scratch"

if [ -z "$wheels" ]; then
    wheels=$scratch/wheels
    python3 -m venv "$scratch/builder" || fail "install python3-venv, or give --wheels"
    "$scratch/builder/bin/pip" wheel --quiet --ignore-requires-python --wheel-dir "$wheels" \
        --requirement "$HERE/device-requirements.txt" pip "$HERE/.."
fi
set -- "$wheels"/pip-*.whl
[ -f "$1" ] || fail "$wheels lacks pip's wheel; fill it with 'pvedge-trainer wheels'"
pip=$1

id=$({ cat "$wheels"/*.whl "$HERE/pvedge.service"; python3 --version; } | sha256sum | cut -c1-12)
release=$ROOT/releases/$id
if [ ! -f "$release/complete" ]; then
    rm -rf "$release"
    python3 -m venv --without-pip "$release"
    set --
    for wheel in "$wheels"/*.whl; do [ "$wheel" = "$pip" ] || set -- "$@" "$wheel"; done
    "$release/bin/python" "$pip/pip" install --quiet --no-index --no-deps --no-compile \
        --no-cache-dir --disable-pip-version-check --ignore-requires-python "$@" ||
        fail "the wheels cannot be installed"
    # The libraries' own tests, ONNX Runtime's C library and a LiteRT tool are never loaded.
    find "$release/lib" -type d -name tests -prune -exec rm -rf {} +
    find "$release/lib" \( -name 'libonnxruntime.so*' -o -name apply_plugin_main \) -delete
    cp "$HERE/pvedge.service" "$release/"
fi

# A trial forecast proves the release, and compiles just the modules that the service loads.
"$release/bin/pvedge" init "$scratch/trial" --latitude 50 --longitude 10 --timezone UTC \
    --capacity-w 1000 >/dev/null &&
    "$release/bin/pvedge" forecast "$scratch/trial" --at 2026-06-01T09:00Z >/dev/null &&
    "$release/bin/python" -c 'import pvedge.service.main, pvedge.runtimes, onnxruntime, sklearn.ensemble' ||
    fail "the new release does not work; nothing was changed"
sync
touch "$release/complete"

getent passwd pvedge >/dev/null ||
    useradd --system --user-group --home-dir "$SITE" --shell /usr/sbin/nologin pvedge
install -d -o pvedge -g pvedge -m 700 "$SITE"
if [ -n "$site" ] && [ ! -f "$SITE/site.toml" ]; then
    # The site file goes last: it marks the copy as done.
    tar -C "$site" --exclude ./site.toml --exclude ./host -cf - . | tar -C "$SITE" --no-overwrite-dir -xf -
    cp "$site/site.toml" "$SITE/site.toml.new"
    chown -R pvedge:pvedge "$SITE"
    chmod -R u=rwX,go= "$SITE"
    sync
    mv "$SITE/site.toml.new" "$SITE/site.toml"
fi
[ -z "$key" ] || as_service "$release/bin/pvedge" trust "$SITE" "$key"
if [ -n "$bundle" ]; then
    install -o pvedge -m 600 "$bundle" "$SITE/given.pvb"
    as_service "$release/bin/pvedge" install "$SITE" "$SITE/given.pvb" ||
        echo "warning: going on without that bundle" >&2
    rm -f "$SITE/given.pvb"
fi

activate "$release"
[ -z "$before" ] || [ "$before" = "$release" ] || point previous "$before"
ln -sfn "$ROOT/current/bin/pvedge" /usr/local/bin/pvedge
ln -sfn ../pvedge.service /etc/systemd/system/multi-user.target.wants/pvedge.service
if ! restart; then
    [ -z "$before" ] || { activate "$before"; restart || true; }
    fail "the service did not start; see journalctl -u pvedge"
fi
for old in "$ROOT"/releases/*; do
    [ "$old" = "$release" ] || [ "$old" = "$(target previous)" ] || rm -rf "$old"
done
[ -f "$SITE/site.toml" ] || echo "next: sudo -u pvedge pvedge init $SITE && sudo systemctl start pvedge"
echo "installed $release"
