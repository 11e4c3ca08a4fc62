#pragma once

/* Serves the configuration at `path` until SIGTERM. Returns the exit status. */
int daemon_run(const char *path);
