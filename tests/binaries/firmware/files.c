/* Uses a file in each of stdio's ways. With arguments, tries to reach those names instead. */
#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

int _rename(const char *, const char *);

static char large[70000];

#define DENIED(failed) (errno = 0, (failed) && errno == EACCES)

int main(int argc, char **argv) {
    for (int i = 1; i < argc; i++) {
        const char *name = argv[i];
        printf("%d%d%d ", DENIED(!fopen(name, "r")), DENIED(!fopen(name, "w")), DENIED(!fopen(name, "a+")));
        _rename(name, "taken.txt");
        unlink(name);
    }
    if (argc > 1) return DENIED(_rename("in.txt", "../moved.txt"));

    char line[32];
    FILE *file = fopen("in.txt", "r");
    printf("%s %d\n", fgets(line, sizeof line, file), isatty(fileno(file)));
    fclose(file);
    file = fopen("sub/../draft.txt", "w+");
    fputs("0123456789", file);
    fseek(file, 4, SEEK_SET);
    fputc('-', file);
    fseek(file, -3, SEEK_END);
    printf("%s %ld\n", fgets(line, 3, file), ftell(file) > 0 ? 1L : 0L);
    fclose(file);
    file = fopen("draft.txt", "r+");
    fputs("ab", file);
    fclose(file);
    printf("%d\n", _rename("draft.txt", "sub/out.txt"));

    file = fopen("large.dat", "w+");
    large[sizeof large - 1] = 7;
    printf("%d ", write(fileno(file), large, sizeof large));
    large[sizeof large - 1] = 0;
    lseek(fileno(file), 0, SEEK_SET);
    int length = read(fileno(file), large, sizeof large);
    printf("%d %d\n", length, large[sizeof large - 1]);
    fclose(file);
    printf("%d ", unlink("large.dat"));
    printf("%d\n", !fopen("large.dat", "r") && errno == ENOENT);
    return 0;
}
