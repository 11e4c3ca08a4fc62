/* tag_matches() is in the catalogue; include that. */
#include <mbgate/model/tags/catalogue.h>
