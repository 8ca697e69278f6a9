# shellcheck shell=sh disable=SC2034
# What install.sh and upgrade.sh share. Under $ROOT, "current" runs, "proven" is the last release
# known to work, and "previous" the one before that.
ROOT=/opt/pvedge
SITE=/var/lib/pvedge
UNITS=/etc/systemd/system
TRUST=/etc/pvedge/trust.json
WORK=$ROOT/upgrade

as_service() { (cd / && setpriv --reuid pvedge --regid pvedge --init-groups "$@" 9>&-); }
point() { ln -sfn "$2" "$ROOT/$1.new" && mv -T "$ROOT/$1.new" "$ROOT/$1"; }
target() { readlink "$ROOT/$1" || true; }
booted() { [ -d /run/systemd/system ]; }
put_unit() { install -m 644 "$1/$2" "$UNITS/.$2" && sync "$UNITS/.$2" && mv "$UNITS/.$2" "$UNITS/$2"; }

# What the libraries bring and pvedge never loads: tests, C sources, tools, a GPU driver, pvlib's data.
slim() (
    cd "$1"/lib/python*/site-packages || exit
    find . -type d -name tests -prune -exec rm -rf {} +
    find . -type f \( -regex '.*\.\(c\|cpp\|h\|a\|pyx\|pxd\|pxi\|tp\)' -o -name apply_plugin_main \
        -o -name 'libonnxruntime.so*' -o -name 'libLiteRt*Accelerator.so' \) -delete
    rm -rf ai_edge_litert/vendors onnxruntime/quantization onnxruntime/tools onnxruntime/transformers
    find pvlib/data -type f -size +100k -delete
)

take_turn() {
    mkdir -p "$ROOT"
    exec 9>"$ROOT/lock"
    flock 9
    rm -rf "$ROOT"/scratch.*
}

restart() {
    booted && [ -f "$SITE/site.toml" ] || return 0
    systemctl daemon-reload
    systemctl restart pvedge.service
}

activate() {
    put_unit "$1" pvedge.service
    point current "$1"
    sync
}

drop_unused() {
    for old in "$ROOT"/releases/*; do
        case $old in
            "$(target current)" | "$(target proven)" | "$(target previous)") ;;
            *) rm -f "$old/complete" && rm -rf "$old" ;;
        esac
    done
}

# Release $1 has worked, and $2 came before it. From now on its scripts do the upgrades.
settle() {
    [ -z "$2" ] || [ "$2" = "$1" ] || point previous "$2"
    point proven "$1"
    if [ -f "$1/upgrade.sh" ]; then
        put_unit "$1" pvedge-upgrade.service
        put_unit "$1" pvedge-upgrade.path
        ln -sfn ../pvedge-upgrade.path "$UNITS/multi-user.target.wants/pvedge-upgrade.path"
        ! booted || { systemctl daemon-reload && systemctl start --no-block pvedge-upgrade.path; }
    fi
    sync
    drop_unused
}
