"""Runs the named benchmarks, or all, and prints their figures as Markdown."""

import os
import sys

from footprint import footprint
from freshness import freshness
from instructions import instructions
from mapping import maps
from measure import CLIENT_CORE
from polling import lines
from publishing import mqtt
from reloading import reloads
from routing import routes
from security import tls
from serving import reads, stalls
from stopping import stops

BENCHMARKS = {benchmark.__name__: benchmark for benchmark in (
    freshness, reads, instructions, stalls, reloads, lines, stops, routes, footprint, maps, tls,
    mqtt)}

if not set(sys.argv[1:]) <= set(BENCHMARKS):
    sys.exit(f"Usage: scripts/bench [{'|'.join(BENCHMARKS)}]...")
os.sched_setaffinity(0, CLIENT_CORE)
for name in sys.argv[1:] or BENCHMARKS:
    BENCHMARKS[name]()
