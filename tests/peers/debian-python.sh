#!/bin/sh
# Unpack Debian 13's Python into a folder and print its path, for a system whose own is too old
# for Home Assistant. Needs root and mmdebstrap.
set -eu
root=$(realpath -m "$1")
python=$root/usr/bin/python
if [ ! -x "$python" ]; then
    mkdir -p "$(dirname "$root")"
    mmdebstrap --quiet --variant=extract --include=python3,libpython3-dev,libstdc++6 trixie "$root" >&2
    machine=$(uname -m)-linux-gnu
    libraries=$root/usr/lib/$machine
    # This system's compiler would not find the machine's own header where Debian puts it.
    cp "$root/usr/include/$machine/python3.13/pyconfig.h" "$root/usr/include/python3.13/"
    # It needs its own C library, so that library's loader starts it.
    cat >"$python" <<END
#!/bin/sh
exec "$(echo "$libraries"/ld-linux-*.so.?)" --library-path "$libraries" --argv0 "\$0" "$root/usr/bin/python3" "\$@"
END
    chmod +x "$python"
fi
echo "$python"
