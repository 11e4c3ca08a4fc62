/* Folds a formula into a scale, an offset and a scale register. Nothing is left to run later. */
#include "reading.h"

#include <mbgate/base/text.h>

#include <ctype.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#define PARENTHESES_MAX 8

/* raw * scale + bias. With `powered`, the scale is also multiplied by the register's power of ten.
 */
struct term {
    double scale, bias;
    bool has_raw, powered;
};

struct formula_scanner {
    const char *at;
    struct formula *formula;
};

/* In any letter case. Spaces may stand anywhere, but within no word. */
static bool accept(struct formula_scanner *scanner, const char *pattern)
{
    const char *at = scanner->at;
    for (const char *first = pattern; *pattern; pattern++, at++) {
        if (pattern == first || !isalnum((unsigned char)*pattern) ||
            !isalnum((unsigned char)pattern[-1]))
            at += *at == ' ';
        if (tolower((unsigned char)*at) != *pattern)
            return false;
    }
    scanner->at = at + (*at == ' ');
    return true;
}

/* Only with a decimal point: to the programs that run formulas, a comma is an operator. */
static bool scan_number(struct formula_scanner *scanner, double *number)
{
    const char *at = scanner->at;
    char *end;
    *number = strtod(at, &end);
    bool octal = at[0] == '0' && isdigit((unsigned char)at[1]);
    scanner->at = end + (*end == ' ');
    return end > at && !octal && (isdigit((unsigned char)*at) || *at == '.');
}

/* The rest of Math.pow(10, sf['40075'] - 3). */
static bool scan_power(struct formula_scanner *scanner, struct term *term)
{
    scanner->at += *scanner->at == '\'' || *scanner->at == '"';
    struct formula *formula = scanner->formula;
    size_t digits = strspn(scanner->at, DIGITS);
    if (digits == 0 || digits >= sizeof formula->scale_register || formula->scale_register[0])
        return false;
    text_copy(formula->scale_register, digits + 1, scanner->at);
    scanner->at += digits;
    scanner->at += *scanner->at == '\'' || *scanner->at == '"';
    if (!accept(scanner, "]"))
        return false;
    double shift = 0;
    bool down = accept(scanner, "-");
    if ((down || accept(scanner, "+")) && !scan_number(scanner, &shift))
        return false;
    *term = (struct term){pow(10, down ? -shift : shift), .powered = true};
    return accept(scanner, ")");
}

static bool is_constant(const struct term *term)
{
    return !term->has_raw && !term->powered;
}

static bool multiply(struct term *product, struct term factor)
{
    if (is_constant(product)) {
        struct term constant = *product;
        *product = factor;
        factor = constant;
    }
    if (is_constant(&factor)) {
        product->scale *= factor.bias;
        product->bias *= factor.bias;
        return true;
    }
    bool linear = product->bias == 0 && factor.bias == 0 && !(product->has_raw && factor.has_raw);
    *product = (struct term){product->scale * factor.scale, 0, product->has_raw || factor.has_raw,
                             product->powered || factor.powered};
    return linear;
}

static bool scan_sum(struct formula_scanner *scanner, struct term *sum, unsigned depth);

/* NOLINTBEGIN(misc-no-recursion): bounded by PARENTHESES_MAX */
static bool scan_operand(struct formula_scanner *scanner, struct term *term, unsigned depth)
{
    *term = (struct term){0};
    if (accept(scanner, "x") || accept(scanner, "value") || accept(scanner, "raw")) {
        *term = (struct term){1, .has_raw = true};
        return true;
    }
    if (accept(scanner, "math.pow(10,sf["))
        return scan_power(scanner, term);
    if (accept(scanner, "("))
        return depth < PARENTHESES_MAX && scan_sum(scanner, term, depth + 1) &&
               accept(scanner, ")");
    return scan_number(scanner, &term->bias);
}

static bool scan_product(struct formula_scanner *scanner, struct term *product, unsigned depth)
{
    *product = (struct term){.bias = 1};
    bool divides = false;
    do {
        struct term factor;
        double sign = accept(scanner, "-") ? -1 : 1;
        if (!scan_operand(scanner, &factor, depth) ||
            (divides && (!is_constant(&factor) || factor.bias == 0)))
            return false;
        if (divides)
            factor.bias = 1 / factor.bias;
        if (!multiply(product, factor) || !multiply(product, (struct term){.bias = sign}))
            return false;
        divides = accept(scanner, "/");
    } while (divides || accept(scanner, "*"));
    return true;
}

static bool scan_sum(struct formula_scanner *scanner, struct term *sum, unsigned depth)
{
    *sum = (struct term){0};
    /* A minus is left for the next product to take as its sign. */
    do {
        struct term term;
        if (!scan_product(scanner, &term, depth) || (!is_constant(sum) && !is_constant(&term)))
            return false;
        term.bias += sum->bias;
        if (is_constant(&term))
            sum->bias = term.bias;
        else
            *sum = term;
    } while (*scanner->at == '-' || accept(scanner, "+"));
    return true;
}
/* NOLINTEND(misc-no-recursion) */

bool sheet_parse_formula(const char *text, struct formula *formula)
{
    *formula = (struct formula){0};
    struct formula_scanner scanner = {text, formula};
    struct term term;
    bool says_scale = accept(&scanner, "scale(");
    if (!scan_sum(&scanner, &term, 0) || (says_scale && !accept(&scanner, ")")) || *scanner.at)
        return false;
    formula->constant = !term.has_raw && !says_scale;
    formula->scale = term.has_raw ? term.scale : term.bias;
    formula->bias = term.has_raw ? term.bias + 0.0 : 0; /* without a sign on zero */
    return (term.has_raw ? !says_scale : !term.powered) && isfinite(formula->scale) &&
           isfinite(formula->bias);
}
