/* The look-up tables of the R&K amplifier's manual: fault codes and the two analogue curves. */
#pragma once

#include <mbgate/model/points/point.h>

/* An external fault code less this is a mask of the open permit lines. */
#define SSA_PERMIT_BASE 510
#define SSA_PERMIT_ALL 0xF

void ssa_explain_code(unsigned code, char *out, size_t size);

/* Each gives NaN outside its table. */
double ssa_drain_volts(const struct readings *readings, double millivolts);
double ssa_control_millivolts(const struct readings *readings, double volts);
double ssa_drive_dbm(const struct readings *readings, double millivolts);
