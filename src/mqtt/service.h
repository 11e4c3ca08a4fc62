#pragma once

/* Publishes until a signal ends it. Returns the exit code. */
int service_run(const char *path);
