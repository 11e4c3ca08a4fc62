/* The columns of a point list, and one row as a point. */
#include "loader.h"

#include <mbgate/base/text.h>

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

void read_entry(struct loader *loader, struct entry *entry)
{
    const struct sheet *sheet = loader->sheet;
    size_t errors = sheet_error_count(sheet);
    struct point *point = &entry->point;
    entry->row = sheet_row_number(sheet);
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
    entry->sound = sheet_error_count(sheet) == errors;
    if (entry->sound && loader->options->base)
        take_base_spaces(loader, entry);
}
