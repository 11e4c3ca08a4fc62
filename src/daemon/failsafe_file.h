/* Carries the failsafe's state from one process to the next, in a small file. */
#pragma once

#include <mbgate/plant/failsafe/failsafe.h>

/* Resumes the failsafe from the file, if there is one. free() the result after the failsafe. */
char *failsafe_file_open(struct failsafe *failsafe, const char *config_path,
                         const struct settings *settings);
