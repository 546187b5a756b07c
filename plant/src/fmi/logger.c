/* FMI 2's logger takes printf arguments, and stable Rust cannot define such a function. */

#include <stdarg.h>
#include <stdio.h>

void vpil_fmi_log(void *environment, int status, const char *category, const char *message);

void vpil_fmi2_log(void *environment, const char *instance, int status, const char *category,
                   const char *format, ...) {
    char message[2048] = "";
    (void)instance;
    if (format) {
        va_list arguments;
        va_start(arguments, format);
        vsnprintf(message, sizeof message, format, arguments);
        va_end(arguments);
    }
    vpil_fmi_log(environment, status, category, message);
}
