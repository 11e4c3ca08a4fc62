/* Puts the dates of a certificate into words. A build without OpenSSL has this too. */
#include <mbgate/server/tls/credentials.h>

#include <stdio.h>
#include <time.h>

#define WARNING_DAYS 30

struct date {
    char text[32];
};

static struct date date_of(int64_t time)
{
    struct tm parts;
    struct date date = {"an unknown day"};
    if (gmtime_r(&(time_t){(time_t)time}, &parts))
        strftime(date.text, sizeof date.text, "%Y-%m-%d at %H:%M UTC", &parts);
    return date;
}

struct validity validity_of(int64_t start, int64_t expiry, int64_t now)
{
    struct validity validity = {expiry};
    if (start > now)
        snprintf(validity.warning, sizeof validity.warning,
                 "is not valid yet: it begins on %s, and this machine's clock says %s",
                 date_of(start).text, date_of(now).text);
    else if (expiry <= now + (int64_t)WARNING_DAYS * DAY_SECONDS)
        snprintf(validity.warning, sizeof validity.warning, "%s on %s",
                 expiry < now ? "expired" : "expires", date_of(expiry).text);
    return validity;
}
