#!/bin/sh
# Runs from the card's boot partition. "arm" only enables a unit, which then runs "install"
# at every boot until that has succeeded, so a power cut during the install does no harm.
set -eu
HERE=$(cd "$(dirname "$0")" && pwd)
UNIT=pvedge-first-boot.service

case ${1:-} in
    arm)
        install -m 644 "$HERE/$UNIT" "/etc/systemd/system/$UNIT"
        mkdir -p /etc/systemd/system/multi-user.target.wants
        ln -sfn "../$UNIT" "/etc/systemd/system/multi-user.target.wants/$UNIT"
        sync
        # Bookworm's first-run script is followed by a reboot; cloud-init is not.
        if [ -d /run/systemd/system ] && ! grep -q systemd.run= /proc/cmdline; then
            systemctl daemon-reload
            systemctl start --no-block "$UNIT"
        fi
        ;;
    install)
        set -- --wheels "$HERE/wheels" --site "$HERE/site" --key "$(cat "$HERE/key.txt")"
        [ ! -f "$HERE/bundle.pvb" ] || set -- "$@" --bundle "$HERE/bundle.pvb"
        sh "$HERE/install.sh" "$@"
        # Anyone with the card can read this partition, so the passwords do not stay on it.
        find "$HERE/site" -type f -exec shred --iterations=1 --zero {} +
        rm -rf "$HERE"
        sync
        ;;
    *)
        echo "usage: first-boot.sh arm|install" >&2
        exit 2
        ;;
esac
