#!/bin/sh
# For meson install: copies FILE... into FOLDER, but never over a file that may have been edited.
set -eu

folder=${DESTDIR:-}$1
shift
for source; do
    target=$folder/${source##*/}
    if [ -e "$target" ] || [ -L "$target" ]; then
        echo "Keeping $target"
    else
        echo "Installing $source to $folder"
        install -D -m 644 "$source" "$target"
    fi
done
