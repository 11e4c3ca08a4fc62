#include <mbgate/server/tls/credentials.h>

#include <stdio.h>
#include <time.h>

#define WARNING_DAYS 30

bool describe_expiry(int64_t expiry, int64_t now, char *out, size_t size)
{
    if (expiry > now + (int64_t)WARNING_DAYS * DAY_SECONDS)
        return false;
    struct tm parts;
    char date[32] = "an unknown day";
    if (gmtime_r(&(time_t){(time_t)expiry}, &parts))
        strftime(date, sizeof date, "%Y-%m-%d at %H:%M UTC", &parts);
    snprintf(out, size, "%s on %s", expiry < now ? "expired" : "expires", date);
    return true;
}
