/* From a configuration file to checked settings. It opens no port. */
#pragma once

#include <mbgate/base/report.h>
#include <mbgate/model/settings/settings.h>

#define LINES_MAX 1024
#define DEVICES_MAX 1024
#define CLIENTS_MAX 4096

/* NULL if `report` gained an error. The caller holds the result: settings_release() it. */
struct settings *config_load(const char *path, struct report *report);
/* The same for a file's bytes. `path` names it in messages and anchors relative paths. */
struct settings *config_parse(const char *path, const char *bytes, size_t length,
                              struct report *report);
/* The `destroy` of their results. It touches nothing else, so it may run in any thread. */
void config_destroy_settings(struct settings *settings);
/*
 * For mbgate-mqtt. It finds the socket even in a file with syntax errors elsewhere. If the file
 * names none, `socket` stays as it is.
 */
void config_find_control_socket(const char *path, struct endpoint *socket, struct report *report);
