/* The parts of a configuration, in the order in which they are read. */
#pragma once

#include "reader.h"

#define TIMEOUT_MS_MAX 60000
#define RETRIES_MAX 10

/* Sets `destroy` too. */
typedef void sections_fn(struct reader *root, struct settings *settings);

/*
 * file.c. Takes the results of text_file_read(), and frees the text. NULL if the document's report
 * gained an error. The document's source and settings are filled in here.
 */
struct settings *read_document(sections_fn *read_sections, struct config_document document,
                               const char *path, const char *problem, struct text_file *file);

void read_server(struct reader *root, struct settings *settings);
void read_lines(struct reader *root, struct settings *settings);
void read_devices(struct reader *root, struct settings *settings);
void read_map_units(struct reader *root, struct settings *settings);
void read_routes(struct reader *root, struct settings *settings);
void read_maps(struct reader *root, struct settings *settings);
void read_failsafe(struct reader *root, struct settings *settings);
void read_mqtt(struct reader *root, struct settings *settings);

/* Parts of read_server(). The publisher needs `control` too. */
void read_control(struct reader *root, struct settings *settings);
void read_tls(struct reader *reader, struct tls_settings *tls);
void forget_tls(struct tls_settings *tls);

/* unit_ids.c */
/* False, and reported at `key`, if something else has the unit id. Devices may share a table. */
bool claim_unit(const struct reader *reader, const char *key, struct settings *settings,
                unsigned unit, struct unit_use use);
/* Gives the main table its unit id, or another if that one is taken. */
void place_main_table(const struct reader *root, struct settings *settings);

/* `defaults` may be NULL. */
void read_networks(struct reader *reader, const char *key, const char *const defaults[2],
                   struct network_list *list);

/* Parts of read_devices(). */
struct loaded_list;
/*
 * The generic driver, or `base` with the list's points added; NULL after an error. Devices with the
 * same list and options share a driver through `lists`.
 */
const struct driver *read_listed_driver(struct reader *reader, const struct driver *base,
                                        struct loaded_list **lists);
void forget_lists(struct loaded_list *lists);
void read_write_rules(struct reader *reader, struct device_settings *device);
/* As text that a point can parse. The key must be there. False, and reported, if it is no value. */
bool read_point_value(struct reader *reader, const char *key, char out[VALUE_TEXT_MAX]);
/* `line` may be NULL. */
unsigned read_quirks(struct reader *reader, const struct line_settings *line);
/* NULL, and reported, if there is no such line. */
struct line_settings *read_line_name(struct reader *reader, struct settings *settings);

/* Whether the device can work on its line, with its address and interval. */
void check_link(const struct reader *reader, const struct device_settings *device);
/* Warns if a lost request to this slave would leave a device on its line silent for too long. */
void check_silence(const struct reader *reader, const struct settings *settings,
                   const struct line_settings *line, unsigned timeout_ms);
/* Against the devices before it. `entries` is the list that they came from. */
void check_clashes(const struct reader *reader, const config_setting_t *entries,
                   const struct device_settings *device);

/* server_section.c. Whether two listeners want one port, and which of the settings' does. */
bool endpoints_clash(const struct endpoint *a, const struct endpoint *b);
const struct endpoint *find_listener_clash(const struct settings *settings,
                                           const struct endpoint *endpoint);
