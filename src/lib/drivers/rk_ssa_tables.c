#include "rk_ssa_tables.h"

#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>

#include <math.h>
#include <stdio.h>

enum {
    MILLIVOLTS,
    QUANTITY,
};

/* Table 6: control voltage and drain voltage in V. */
static const double drain_curve[][2] = {
    {700, 13.5}, {730, 14},  {790, 15},  {840, 16},  {890, 17},  {940, 18},  {1000, 19}, {1050, 20},
    {1100, 21},  {1150, 22}, {1210, 23}, {1260, 24}, {1310, 25}, {1360, 26}, {1420, 27}, {1470, 28},
    {1520, 29},  {1570, 30}, {1630, 31}, {1680, 32}, {1730, 33}, {1780, 34}, {1840, 35}, {1890, 36},
    {1940, 37},  {2000, 38}, {2050, 39}, {2100, 40}, {2150, 41}, {2210, 42}, {2260, 43}, {2310, 44},
    {2370, 45},  {2410, 46}, {2460, 47}, {2520, 48},
};

/* Table 7: detector voltage and drive power in dBm. */
static const double drive_curve[][2] = {
    {228, -10}, {248, -9.5}, {267, -9}, {290, -8.5}, {314, -8}, {340, -7.5}, {364, -7}, {394, -6.5},
    {424, -6},  {455, -5.5}, {488, -5}, {524, -4.5}, {562, -4}, {600, -3.5}, {640, -3}, {684, -2.5},
    {731, -2},  {778, -1.5}, {830, -1}, {883, -0.5}, {940, 0},  {998, 0.5},  {1064, 1}, {1127, 1.5},
    {1196, 2},  {1269, 2.5}, {1346, 3}, {1427, 3.5}, {1510, 4}, {1600, 4.5}, {1694, 5}, {1795, 5.5},
    {1904, 6},  {2018, 6.5}, {2138, 7}, {2267, 7.5}, {2408, 8}, {2500, 8.3},
};

static double interpolate(const double (*curve)[2], size_t rows, int from, double x)
{
    int to = from == MILLIVOLTS ? QUANTITY : MILLIVOLTS;
    for (size_t i = 1; i < rows; i++) {
        const double *low = curve[i - 1];
        const double *high = curve[i];
        if (x >= low[from] && x <= high[from])
            return low[to] + (high[to] - low[to]) * (x - low[from]) / (high[from] - low[from]);
    }
    return NAN;
}

double ssa_drain_volts(const struct readings *readings, double millivolts)
{
    (void)readings;
    return interpolate(drain_curve, COUNT_OF(drain_curve), MILLIVOLTS, millivolts);
}

double ssa_control_millivolts(const struct readings *readings, double volts)
{
    (void)readings;
    return interpolate(drain_curve, COUNT_OF(drain_curve), QUANTITY, volts);
}

double ssa_drive_dbm(const struct readings *readings, double millivolts)
{
    (void)readings;
    return interpolate(drive_curve, COUNT_OF(drive_curve), MILLIVOLTS, millivolts);
}

/* Table 5. A row for several codes counts its items from 1, between `name` and `trouble`. */
struct code_row {
    unsigned first, last;
    const char *name, *trouble;
};

// clang-format off
static const struct code_row driver_unit_codes[] = {
    {1,  2,  "current", "out of range"},
    {21, 22, "supply voltage", "out of range"},
    {31, 31, "heat sink temperature", "out of range"},
    {41, 41, "fan speed", "out of range"},
    {0},
};

/* Less 100, 200 or 300, by the number of the unit. */
static const struct code_row final_unit_codes[] = {
    {1,  8,  "current", "too high"},
    {11, 14, "module", "power too high"},
    {21, 22, "supply voltage", "out of range"},
    {31, 31, "heat sink temperature", "out of range"},
    {41, 41, "fan speed", "out of range"},
    {0},
};

static const struct code_row system_codes[] = {
    {401, 403, "480 V phase", "lost"},
    {404, 404, "power supply air temperature", "out of range"},
    {405, 405, "heat exchanger inlet air temperature", "out of range"},
    {409, 409, "cooling water flow", "out of range"},
    {410, 410, "cooling water inlet temperature", "out of range"},
    {411, 411, "cooling water outlet temperature", "out of range"},
    {420, 420, "four or more power supplies", "failed"},
    {421, 429, "power supply", "failed"},
    {431, 434, "heat exchanger fan", "speed out of range"},
    {435, 438, "power supply fan", "speed out of range"},
    {500, 500, "drive power", "too high"},
    {501, 501, "forward power", "too high"},
    {502, 502, "water leak", "detected"},
    {503, 503, "control unit fan speed", "out of range"},
    {530, 530, "reflected power", "too high"},
    {550, 550, "control unit air temperature", "out of range"},
    {560, 560, "thermostat", "tripped"},
    {570, 570, "120 V was off, or a reboot", "(normal after power-up)"},
    {580, 580, "all 480 V phases", "lost"},
    {0},
};
// clang-format on

static bool append_row(const struct code_row *rows, unsigned code, char *out, size_t size)
{
    for (const struct code_row *row = rows; row->name; row++) {
        if (code < row->first || code > row->last)
            continue;
        text_append(out, size, "%s", row->name);
        if (row->first != row->last)
            text_append(out, size, " %u", code - row->first + 1);
        text_append(out, size, " %s", row->trouble);
        return true;
    }
    return false;
}

void ssa_explain_code(unsigned code, char *out, size_t size)
{
    out[0] = '\0';
    unsigned unit = code / 100;
    bool known = true;
    if (code > SSA_PERMIT_BASE && code <= SSA_PERMIT_BASE + SSA_PERMIT_ALL) {
        for (unsigned line = 0; line < 4; line++)
            if ((code - SSA_PERMIT_BASE) >> line & 1)
                text_append(out, size, "%spermit line %u open", out[0] ? ", " : "", line + 1);
    } else if (unit == 0) {
        text_copy(out, size, "driver amplifier ");
        known = append_row(driver_unit_codes, code, out, size);
    } else if (unit <= 3) {
        snprintf(out, size, "final amplifier %u ", unit);
        known = append_row(final_unit_codes, code % 100, out, size);
    } else {
        known = append_row(system_codes, code, out, size);
    }
    if (!known)
        text_copy(out, size, "not in the manual's list");
}
