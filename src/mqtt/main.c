#include "service.h"

#include <getopt.h>
#include <stdio.h>
#include <sysexits.h>

static const char usage[] =
    "Usage: mbgate-mqtt [-c FILE]\n"
    "Publishes the values of a running mbgated to an MQTT broker, as JSON or Sparkplug B.\n"
    "\n"
    "  -c, --config FILE   the gateway's configuration (default " MBGATE_CONFIG_FILE ")\n"
    "      --version       print the version\n"
    "  -h, --help          print this help\n"
    "\n"
    "It follows the gateway's reloads, and SIGHUP; SIGTERM stops. A bad configuration exits\n"
    "with 78.\n";

int main(int argc, char **argv)
{
    static const struct option known[] = {
        {"config", required_argument, NULL, 'c'},
        {"version", no_argument, NULL, 'V'},
        {"help", no_argument, NULL, 'h'},
        {0},
    };
    const char *path = MBGATE_CONFIG_FILE;
    int option;
    while ((option = getopt_long(argc, argv, "c:h", known, NULL)) == 'c')
        path = optarg;
    if (option == 'h' || option == 'V') {
        fputs(option == 'h' ? usage : "mbgate-mqtt " MBGATE_VERSION "\n", stdout);
        return EX_OK;
    }
    if (option != -1 || optind < argc) {
        fputs("Try mbgate-mqtt --help.\n", stderr);
        return EX_USAGE;
    }
    return service_run(path);
}
