/* The columns of a point list, and one row as a point. */
#include "loader.h"

#include <mbgate/base/text.h>
#include <mbgate/modbus/pdu.h>

const struct sheet_kind point_list_kind = {
    .own[COLUMN_NAME] = {"name", "name pointname tag tagname variablename registername signalname",
                         "point variable signal parameter parametername label bezeichnung"},
    .own[COLUMN_UNITS] = {"units", "units uom engunits engineeringunits unitofmeasure einheit",
                          "unit"},
    .own[COLUMN_ACCESS] = {"access",
                           "access rw readwrite writable writeable readonly accessmode accesstype "
                           "permission zugriff"},
    .own[COLUMN_MIN] = {"min", "min minimum minvalue lowlimit lowerlimit", .decimal = true},
    .own[COLUMN_MAX] = {"max", "max maximum maxvalue highlimit upperlimit", .decimal = true},
    .own[COLUMN_NO_VALUE] = {"no_value",
                             "novalue novalues nodata invalid invalidvalue nan nanvalue nullvalue "
                             "notavailable sentinel",
                             .decimal = true},
    .own[COLUMN_DESCRIPTION] = {"description", "description desc beschreibung",
                                "comment comments note notes remark remarks kommentar",
                                .any_will_do = true},
    .own[COLUMN_POSITION] = {"position", "position"},
    .own[COLUMN_END] = {"end_address", "endaddress endregister lastaddress lastregister",
                        .any_will_do = true},
    .own[COLUMN_SCALE_REGISTER] = {"scale_register", "scaleregister scalefactorregister",
                                   .any_will_do = true},
    .own[COLUMN_FORMULA] =
        {"formula", "formula formel expression equation transform transformation conversion",
         .any_will_do = true},
    /* Under any other header, these would be likelier to mean something else. */
    .own[COLUMN_CHOICES] = {"choices", "choices", .any_will_do = true},
    .own[COLUMN_ALARM] = {"alarm", "alarm", .any_will_do = true},
    .own[COLUMN_RATE] = {"rate", "rate", .any_will_do = true},
};

bool says_read_and_write(const char *text)
{
    enum access access;
    return sheet_parse_access(text, &access) && access == ACCESS_READ_WRITE;
}

/* Under "writable", W answers the question with yes, unless other rows answer it with RW. */
static void read_doubtful_w(const struct loader *loader, struct point *point)
{
    struct sheet *sheet = loader->sheet;
    if (loader->has_rw_cells) {
        point->access = ACCESS_WRITE;
        if (!sheet_is_mapped(sheet, COLUMN_ACCESS))
            sheet_doubt(
                sheet, COLUMN_ACCESS, "access, if W is write-only",
                "stands beside RW, so W is taken as write-only and the point is never read");
        return;
    }
    /* It may yet be a command, which must not be sent twice and need not read back. */
    point->access = ACCESS_READ_WRITE;
    point->once = point->unverified = true;
    sheet_say(sheet, ABOUT(COLUMN_ACCESS, SAY_NOTE | SAY_ONCE),
              "W is taken as read and write, sent once and not verified; write rw to have it "
              "verified, or wo for a point that must not be read");
}

static void read_access(const struct loader *loader, struct point *point)
{
    const char *text = sheet_cell(loader->sheet, COLUMN_ACCESS);
    /* "Yes" permits a write only under a header that leaves no doubt about it. */
    const char *title = sheet_title(loader->sheet, COLUMN_ACCESS);
    bool asks_writable = text_among(title, "writable writeable write rw readwrite schreibbar");
    bool asks_read_only = text_among(title, "readonly");
    bool yes = text_among(text, "true yes y 1 x wahr ja");
    bool no = text_among(text, "false no n 0 falsch nein");

    if (text_among(text, "w write") && text_among(title, "writable writeable schreibbar"))
        read_doubtful_w(loader, point);
    else if ((yes || no) && (asks_writable || asks_read_only))
        point->access = yes == asks_writable ? ACCESS_READ_WRITE : ACCESS_READ;
    else if (!sheet_parse_access(text, &point->access) && text[0])
        sheet_ask_meaning(loader->sheet, COLUMN_ACCESS, "r, rw or w", "is not an access");
}

static const char *obstacle_to_writing(const struct loader *loader, const struct point *point)
{
    const struct driver *base = loader->options->base;
    enum space space = point->source.space;
    /* A device with one register space takes writes to it, whichever function reads it. */
    if (space == SPACE_INPUT && !(base && base->only_space == SPACE_INPUT))
        return "the input table cannot be written; write r, or correct the table";
    if (space == SPACE_DISCRETE)
        return "the discrete table cannot be written; write r, or correct the table";
    if (point->hex)
        return "hex is only read; write r, or give the row a type of number";
    if (point->access == ACCESS_WRITE && point->mask)
        return "a bit cannot be write-only, nor can a field or a byte, since its register is read "
               "to keep the other bits; write rw";
    if (point->access == ACCESS_WRITE && point->power_of_ten)
        return "a point with a scale register cannot be write-only; write rw";
    return NULL;
}

static void check_writable(const struct loader *loader, const struct point *point)
{
    uint32_t usable = FUNCTION(MODBUS_FC_WRITE_MULTIPLE_REGISTERS);
    const char *needed = "16, so that the value arrives in one piece";
    if (point->source.space == SPACE_COIL) {
        usable = FUNCTION(MODBUS_FC_WRITE_SINGLE_COIL) | FUNCTION(MODBUS_FC_WRITE_MULTIPLE_COILS);
        needed = "5 or 15";
    } else if (point->source.count == 1) {
        usable |= FUNCTION(MODBUS_FC_WRITE_SINGLE_REGISTER);
        needed = "6 or 16";
    }
    const char *obstacle = obstacle_to_writing(loader, point);
    if (obstacle)
        sheet_refuse(loader->sheet, COLUMN_ACCESS, "%s", obstacle);
    else if (!(loader->options->write_functions & usable))
        sheet_refuse(loader->sheet, COLUMN_ACCESS, "writing it needs function %s; %s write r",
                     needed,
                     loader->options->base ? "the device lacks it, so"
                                           : "add that to options.write_functions, or");
}

static void take_placement(const struct placement *place, struct point *point)
{
    const struct register_form *form = &place->form;
    point->source = span_of(place->space, place->address, form->words);
    point->raw = form->type;
    point->bcd = form->bcd;
    point->hex = place->hex;
    point->field = place->field;
    /* A point's field is counted as it lies on the wire, so a swapped byte is the high one. */
    point->mask = place->field ? form_wire_mask(form) : form->mask;
    point->swap_words = form->swap_words;
    point->swap_bytes = form->swap_bytes && !place->field;
}

void read_entry(const struct loader *loader, unsigned row, struct entry *entry)
{
    const struct sheet *sheet = loader->sheet;
    size_t errors = sheet_error_count(sheet);
    struct point *point = &entry->point;
    entry->row = row;
    entry->position = UNSET;

    struct point_name name = name_of(sheet_cell(sheet, COLUMN_NAME));
    text_copy(entry->name, sizeof entry->name, name.text);
    entry->needs_address = name.cut || !name.text[0];
    copy_whole_characters(entry->address, sizeof entry->address, sheet_cell(sheet, COLUMN_ADDRESS));
    copy_whole_characters(entry->description, DESCRIPTION_SIZE,
                          sheet_cell(sheet, COLUMN_DESCRIPTION));
    read_access(loader, point);
    sheet_read_count(sheet, COLUMN_POSITION, loader->options->base ? FIRST_ADDED_OFFSET : 0,
                     BLOCK_WORDS - 1, &entry->position);
    bool placed = sheet_read_placement(sheet, NULL, point->access, &entry->place);
    take_placement(&entry->place, point);
    read_scaling(loader, entry);
    if (placed && point->access != ACCESS_READ)
        check_writable(loader, point);
    read_conversion(loader->sheet, entry);
    read_behaviour(loader, entry);
    entry->sound = sheet_error_count(sheet) == errors &&
                   take_base_space(loader, COLUMN_ADDRESS, &point->source) &&
                   take_base_space(loader, COLUMN_SCALE_REGISTER, &point->depends);
}
