/* newlib's system calls. The three standard streams are the host's, by semihosting; there are no files.
 * All are weak, so that a program can send its output elsewhere. */
#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "../start/internal.h"

#define WEAK KEPT __attribute__((weak))
#pragma GCC diagnostic ignored "-Wunused-parameter"

static int refuse(int error)
{
    errno = error;
    return -1;
}

static bool is_standard(int file) { return file >= STDIN_FILENO && file <= STDERR_FILENO; }

static int transfer(int operation, int file, const void *buffer, size_t length)
{
    static struct { bool open; int handle; } streams[3];

    if (!streams[file].open) {
        /* The modes "r", "w" and "a" of the name ":tt" are standard input, output and error. */
        const uintptr_t request[] = {(uintptr_t)":tt", 4u * (unsigned)file, 3};
        streams[file].handle = semihost(SYS_OPEN, request);
        memory_barrier();
        streams[file].open = true;
    }
    const uintptr_t request[] = {(uintptr_t)streams[file].handle, (uintptr_t)buffer, length};
    size_t left = (size_t)semihost(operation, request);
    return left > length ? refuse(EIO) : (int)(length - left);
}

WEAK int _read(int file, void *buffer, size_t length)
{
    return file == STDIN_FILENO ? transfer(SYS_READ, file, buffer, length) : refuse(EBADF);
}

WEAK int _write(int file, const void *buffer, size_t length)
{
    return file == STDOUT_FILENO || file == STDERR_FILENO ? transfer(SYS_WRITE, file, buffer, length) : refuse(EBADF);
}

WEAK int _fstat(int file, struct stat *status)
{
    if (!is_standard(file))
        return refuse(EBADF);
    *status = (struct stat){.st_mode = S_IFCHR};
    return 0;
}

WEAK void *_sbrk(ptrdiff_t bytes)
{
    void *old_end = vpil_grow_heap_(bytes);
    return old_end ? old_end : (void *)refuse(ENOMEM);
}

WEAK int _isatty(int file) { return is_standard(file); }
WEAK int _close(int file) { return is_standard(file) ? 0 : refuse(EBADF); }
WEAK off_t _lseek(int file, off_t offset, int whence) { return refuse(is_standard(file) ? ESPIPE : EBADF); }
WEAK int _open(const char *path, int flags, ...) { return refuse(ENOSYS); }
WEAK int _gettimeofday(void *time, void *zone) { return refuse(ENOSYS); }
WEAK int _times(void *times) { return refuse(ENOSYS); }
WEAK int _getpid(void) { return 1; }

/* abort and a failed assert end here. The fault makes vpil name the place. */
WEAK int _kill(int process, int signal) { fail("vpil: the program aborted\n"); }

/* What the compiler's own start files would supply. */
WEAK void *__dso_handle;
WEAK void _fini(void) {}

extern void (*__fini_array_start[])(void), (*__fini_array_end[])(void);
void __libc_fini_array(void);

static void register_destructors(void)
{
    if ((uintptr_t)__fini_array_start != (uintptr_t)__fini_array_end)
        atexit(__libc_fini_array);
}

/* First of all, so that they run after whatever the program registers. */
static void (*const first_constructor)(void) __attribute__((section(".preinit_array"), used)) = register_destructors;
