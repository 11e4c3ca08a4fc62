#include <mbgate/base/memory.h>
#include <mbgate/base/text.h>
#include <mbgate/base/text_file.h>

#include <errno.h>
#include <fcntl.h>
#include <iconv.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* The most memory that the readers of a file take for each of its bytes. */
#define MEMORY_PER_BYTE 64

static const char too_large[] = "is larger than the limit of 1 MiB";

struct encoding {
    const char *name;
    size_t mark_length;
};

static struct encoding detect_encoding(const char *bytes, size_t length)
{
    static const struct {
        const char *mark;
        struct encoding encoding;
    } marks[] = {
        {"\xEF\xBB\xBF", {"UTF-8", 3}},    {"\xFF\xFE\0\0", {"UTF-32LE", 4}},
        {"\0\0\xFE\xFF", {"UTF-32BE", 4}}, {"\xFF\xFE", {"UTF-16LE", 2}},
        {"\xFE\xFF", {"UTF-16BE", 2}},
    };
    for (size_t i = 0; i < COUNT_OF(marks); i++)
        if (length >= marks[i].encoding.mark_length &&
            memcmp(bytes, marks[i].mark, marks[i].encoding.mark_length) == 0)
            return marks[i].encoding;
    /* Without a mark, UTF-16 shows in the zero that goes with each Latin letter. */
    if (length >= 4 && length % 2 == 0 && !bytes[0] != !bytes[1] && !bytes[0] == !bytes[2])
        return (struct encoding){bytes[0] ? "UTF-16LE" : "UTF-16BE", 0};
    return (struct encoding){text_is_utf8(bytes, length) ? "UTF-8" : "WINDOWS-1252", 0};
}

static bool convert(const char *from, const char *bytes, size_t length, struct text_file *file)
{
    iconv_t converter = iconv_open("UTF-8", from);
    if ((intptr_t)converter == -1)
        return false;
    size_t room = 3 * length;
    char *in = (char *)bytes;
    char *out = file->text = allocate(room + 1, 1);
    while (iconv(converter, &in, &length, &out, &room) == (size_t)-1 && file->guessed_code_page) {
        /* One of the five bytes that Windows-1252 leaves undefined: some other code page. */
        *out++ = '?';
        room--;
        in++;
        length--;
    }
    iconv_close(converter);
    file->length = (size_t)(out - file->text);
    return length == 0;
}

static void unify_line_ends(struct text_file *file)
{
    char *text = file->text;
    size_t kept = 0;
    for (size_t i = 0; i < file->length;) {
        size_t returns = strspn(text + i, "\r");
        i += returns;
        if (returns == 0) {
            text[kept++] = text[i++];
        } else if (text[i] != '\n') { /* the old Macintosh's line ends */
            memset(text + kept, '\n', returns);
            kept += returns;
        }
    }
    if (kept > 0 && text[kept - 1] == '\x1A') /* DOS's end of file */
        kept--;
    text[kept] = '\0';
    file->length = kept;
}

/* xlsx and ods are zip files; xls is a compound document. */
static bool is_workbook(const char *bytes, size_t length)
{
    return length >= 4 &&
           (memcmp(bytes, "PK\3\4", 4) == 0 || memcmp(bytes, "\xD0\xCF\x11\xE0", 4) == 0);
}

const char *text_file_decode(const char *bytes, size_t length, struct text_file *file)
{
    *file = (struct text_file){0};
    if (length > TEXT_FILE_LIMIT)
        return too_large;
    if (is_workbook(bytes, length))
        return "is a workbook (xlsx, xls or ods), not text; open it, and save the sheet as CSV";
    struct encoding encoding = detect_encoding(bytes, length);
    file->guessed_code_page = strcmp(encoding.name, "WINDOWS-1252") == 0;
    const char *problem = NULL;
    if (!convert(encoding.name, bytes + encoding.mark_length, length - encoding.mark_length, file))
        problem = "is not valid in its own encoding; save it as UTF-8";
    else if (memchr(file->text, '\0', file->length))
        problem = "is not a text file: it holds NUL bytes";
    if (problem) {
        free(file->text);
        *file = (struct text_file){0};
        return problem;
    }
    unify_line_ends(file);
    return NULL;
}

static const char *read_open_file(int fd, size_t size, struct text_file *file)
{
    char *bytes = allocate(size + 1, 1);
    ssize_t length = read(fd, bytes, size + 1);
    const char *problem = length == (ssize_t)size ? text_file_decode(bytes, size, file)
                                                  : "changed or failed while it was being read";
    free(bytes);
    return problem;
}

const char *text_file_read(const char *path, struct text_file *file)
{
    *file = (struct text_file){0};
    /* Before opening: a FIFO named by mistake would hang, and a serial port would raise DTR. */
    struct stat status = {0};
    if (stat(path, &status) == 0 && !S_ISREG(status.st_mode))
        return S_ISDIR(status.st_mode) ? "is a directory, not a file" : "is not a regular file";
    if (status.st_size > (off_t)TEXT_FILE_LIMIT)
        return too_large;
    if (!memory_has_room((size_t)status.st_size * MEMORY_PER_BYTE))
        return "cannot be read: there is not enough memory";
    int fd = open(path, O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
    if (fd < 0)
        return errno == ENOENT   ? "does not exist"
               : errno == EACCES ? "cannot be read: no permission"
                                 : "cannot be opened";
    const char *problem = read_open_file(fd, (size_t)status.st_size, file);
    close(fd);
    return problem;
}

const char *read_system_line(const char *path, const char *prefix, char *line, int size)
{
    FILE *file = fopen(path, "re");
    bool found = false;
    while (file && !found && fgets(line, size, file))
        found = strncmp(line, prefix, strlen(prefix)) == 0;
    if (file)
        fclose(file);
    if (!found)
        return "";
    line[strcspn(line, "\n")] = '\0';
    return line + strlen(prefix);
}

char *path_beside(const char *beside, const char *name)
{
    const char *slash = strrchr(beside, '/');
    int folder_length = slash && name[0] != '/' ? (int)(slash - beside + 1) : 0;
    char *path;
    return required(asprintf(&path, "%.*s%s", folder_length, beside, name) < 0 ? NULL : path);
}
