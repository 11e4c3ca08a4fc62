/* Everything that involves the service manager. Without one, all of it does nothing. */
#pragma once

#include <mbgate/plant/plant.h>
#include <mbgate/server/listeners/listeners.h>

/* Sends messages with their fields, if standard error leads to the journal anyway. */
void log_to_journal_if_connected(void);
/* Socket activation. */
void inherit_sockets(struct listeners *listeners);

/* Once ready, keeps the status line current and feeds the watchdog. */
struct supervision *supervision_create(struct plant *plant);
void supervision_destroy(struct supervision *supervision);
void supervision_ready(struct supervision *supervision, bool reload_failed);
void supervision_reloading(void);
void supervision_stopping(struct supervision *supervision);
