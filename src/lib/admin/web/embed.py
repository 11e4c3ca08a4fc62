"""embed.py OUTPUT FILE...: writes the web page's files as the C table of page.h."""

import sys
from pathlib import Path

TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript",
         ".svg": "image/svg+xml"}


def row(file):
    data = file.read_bytes()
    path = "/" if file.name == "index.html" else f"/{file.name}"
    numbers = ",\n".join(",".join(map(str, data[at:at + 24])) for at in range(0, len(data), 24))
    return (f'{{"{path}", "{TYPES[file.suffix]}; charset=utf-8", '
            f"(const unsigned char[]){{\n{numbers}}}, {len(data)}}},\n")


rows = "".join(row(Path(name)) for name in sys.argv[2:])
Path(sys.argv[1]).write_text(
    f'#include "page.h"\n\nconst struct page_file page_files[] = {{\n{rows}{{0}},\n}};\n')
