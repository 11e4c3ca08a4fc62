#pragma once

#include <mbgate/plant/failsafe/failsafe.h>

/* Serves the configuration at `path` until SIGTERM. Returns the exit status. */
int daemon_run(const char *path);

/* Resumes the failsafe from its file, if there is one. free() the result after the failsafe. */
char *failsafe_file_open(struct failsafe *failsafe, const char *config_path,
                         const struct settings *settings);
