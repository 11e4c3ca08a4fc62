#include "stream.h"

struct transport *system_transport_create(void *context, const struct line_settings *settings)
{
    return line_is_serial(settings) ? serial_transport_create(context, settings)
                                    : tcp_transport_create(context, settings);
}
