/* The group `failsafe`. */
#include "sections.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>
#include <mbgate/model/settings/failsafe.h>
#include <mbgate/model/settings/network.h>
#include <mbgate/model/tags/catalogue.h>
#include <mbgate/model/writes/item.h>

#include <string.h>

#define SHORTEST_TIMEOUT_MS 100
#define LONGEST_TIMEOUT_MS 86400000

static void read_action(struct reader *reader, struct settings *settings)
{
    struct failsafe_settings *failsafe = settings->failsafe;
    struct failsafe_action *action = &failsafe->actions[failsafe->action_count];
    const char *tag = read_required_text(reader, "tag", "\"heater.stop_output\"");
    bool has_value =
        read_required(reader, "value", "0") && read_point_value(reader, "value", action->value);
    reader_finish(reader);
    char problem[REASON_SIZE];
    struct tag_ref ref;
    if (!tag)
        return;
    if (!catalogue_require(settings->catalogue, tag, &ref, problem, sizeof problem)) {
        reader_error(reader, "tag", "%s", problem);
        return;
    }
    if (ref.group->kind != TAG_OF_DEVICE) {
        reader_error(reader, "tag", "%s is in block 0; an action must write to a device", tag);
        return;
    }
    const struct device_settings *device = ref.group->device;
    struct outcome outcome = {0};
    if (has_value)
        write_check_text(device, point_of_tag(ref), action->value, &outcome);
    if (outcome.code)
        reader_error(reader, "value", "the failsafe could not set %s to %.40s: %s", tag,
                     action->value, outcome.reason);
    else if (!device->enabled)
        reader_warning(reader, "tag", "%s is disabled, so this action would stay outstanding",
                       device->name);
    for (const struct failsafe_action *other = failsafe->actions; other < action; other++)
        if (strcmp(other->tag, tag) == 0)
            reader_error(reader, "tag", "%s has an action already; a tag has one safe value", tag);
    text_copy(action->tag, sizeof action->tag, tag);
    action->device = device_index(device);
    action->point = ref.index;
    failsafe->action_count++;
}

static void read_clients(struct reader *reader, const struct settings *settings)
{
    struct network_list *clients = &settings->failsafe->clients;
    if (!read_required(reader, "clients", "[ \"192.0.2.10\" ]"))
        return;
    const config_setting_t *setting = read_setting(reader, "clients");
    read_networks(reader, "clients", NULL, clients);
    if (list_length(setting) == 0)
        reader_error(reader, "clients", "clients is empty, so nobody could feed the failsafe");
    for (size_t i = 0; i < clients->count; i++)
        if (clients->networks[i].prefix == 128 &&
            !network_list_contains(&settings->allow_read, &clients->networks[i].address))
            setting_report(
                reader, SEVERITY_WARNING, setting,
                "entry %zu of clients is not in allow_read, so it cannot feed the failsafe", i + 1);
}

void read_failsafe(struct reader *root, struct settings *settings)
{
    struct reader reader = reader_enter(root, "failsafe");
    if (!reader.group)
        return;
    const config_setting_t *actions = read_setting(&reader, "actions");
    unsigned count = list_length(actions);
    if (count == 0 || count > FAILSAFE_ACTIONS_MAX) {
        reader_error(&reader, "actions",
                     "the failsafe needs 1 to %d actions, as in actions = ( { tag = "
                     "\"ssa.power_off\"; value = 1; } );",
                     FAILSAFE_ACTIONS_MAX);
        count = 0;
    }
    struct failsafe_settings *failsafe = settings->failsafe =
        allocate(1, sizeof *failsafe + count * sizeof *failsafe->actions);
    failsafe->timeout_ms =
        read_whole(&reader, "timeout_ms", 10000, SHORTEST_TIMEOUT_MS, LONGEST_TIMEOUT_MS);
    failsafe->by_heartbeat =
        read_choice(&reader, "feed", (const char *[]){"request", "heartbeat", NULL}, 0);
    failsafe->from_start =
        read_choice(&reader, "arm", (const char *[]){"first-contact", "start", NULL}, 0);
    failsafe->latch = read_switch(&reader, "latch", false);
    read_clients(&reader, settings);
    for (unsigned i = 0; i < count; i++) {
        struct reader action = reader_open(root->document, list_element(actions, i), "an action");
        if (action.group)
            read_action(&action, settings);
    }
    if (settings_find_device(settings, "failsafe"))
        reader_error(
            &reader, NULL,
            "gateway.failsafe_state would have two meanings; rename the device \"failsafe\"");
    reader_finish(&reader);
}
