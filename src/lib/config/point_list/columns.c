/* The columns that only a point list has. */
#include <mbgate/config/point_list/point_list.h>

const struct sheet_kind point_list_kind = {
    .example_header = "name,address,table,type,units",
    .own =
        {
            [COLUMN_NAME] = {"name",
                             "name pointname tag tagname variablename registername signalname",
                             "point variable signal parameter parametername label bezeichnung"},
            [COLUMN_OFFSET] = {"offset", "offset bias valueoffset", "", .decimal = true},
            [COLUMN_UNITS] = {"units", "units uom engunits engineeringunits unitofmeasure einheit",
                              "unit"},
            [COLUMN_ACCESS] =
                {"access",
                 "access rw readwrite writable writeable readonly accessmode accesstype "
                 "permission zugriff",
                 ""},
            [COLUMN_MIN] = {"min", "min minimum minvalue lowlimit lowerlimit", "", .decimal = true},
            [COLUMN_MAX] = {"max", "max maximum maxvalue highlimit upperlimit", "",
                            .decimal = true},
            [COLUMN_NO_VALUE] =
                {"no_value",
                 "novalue novalues nodata invalid invalidvalue nan nanvalue nullvalue "
                 "notavailable sentinel",
                 "", .decimal = true},
            [COLUMN_DESCRIPTION] = {"description", "description desc beschreibung",
                                    "comment comments note notes remark remarks kommentar",
                                    .any_will_do = true},
            [COLUMN_POSITION] = {"position", "position", ""},
            [COLUMN_END] = {"end_address", "endaddress endregister lastaddress lastregister", "",
                            .any_will_do = true},
            [COLUMN_EXPONENT] = {"exponent", "exponent", "", .any_will_do = true},
            [COLUMN_SCALE_REGISTER] = {"scale_register", "scaleregister scalefactorregister", "",
                                       .any_will_do = true},
            [COLUMN_FORMULA] =
                {"formula",
                 "formula formel expression equation transform transformation conversion", "",
                 .any_will_do = true},
            /* Under any other header, these would be likelier to mean something else. */
            [COLUMN_CHOICES] = {"choices", "choices", "", .any_will_do = true},
            [COLUMN_ALARM] = {"alarm", "alarm", "", .any_will_do = true},
            [COLUMN_RATE] = {"rate", "rate", "", .any_will_do = true},
        },
};
