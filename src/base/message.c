#include "base/message.h"

#include <errno.h>
#include <inttypes.h>
#include <pthread.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

static int write_until_done(int descriptor, const char *data, size_t size)
{
    while (size) {
        ssize_t written = write(descriptor, data, size);
        if (written < 0 && errno == EINTR)
            continue;
        if (written <= 0)
            return written ? errno : EIO;
        data += written;
        size -= (size_t)written;
    }
    return 0;
}

/* Takes back the signal that our own write raised, but not one that was waiting before it. */
static void discard_signal(int number, const sigset_t *pending_before)
{
    if (sigismember(pending_before, number))
        return;
    sigset_t one;
    sigemptyset(&one);
    sigaddset(&one, number);
    sigtimedwait(&one, NULL, &(struct timespec){0});
}

int da_write_all(int descriptor, const void *data, size_t size)
{
    int saved = errno;
    int cancel_state;
    sigset_t fatal;
    sigset_t mask;
    sigset_t pending;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
    sigemptyset(&fatal);
    sigaddset(&fatal, SIGPIPE);
    sigaddset(&fatal, SIGXFSZ);
    pthread_sigmask(SIG_BLOCK, &fatal, &mask);
    sigpending(&pending);

    int error = write_until_done(descriptor, data, size);
    if (error == EPIPE || error == EFBIG)
        discard_signal(error == EPIPE ? SIGPIPE : SIGXFSZ, &pending);

    pthread_sigmask(SIG_SETMASK, &mask, NULL);
    pthread_setcancelstate(cancel_state, NULL);
    errno = saved;
    return error;
}

void da_message(const char *format, ...)
{
    int saved = errno;
    char line[1024] = "devalloc: ";
    size_t length = strlen(line);
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line + length, sizeof line - length, format, arguments);
    va_end(arguments);
    for (; line[length]; length++)
        if ((unsigned char)line[length] < ' ' || line[length] == '\x7f')
            line[length] = '?';
    line[length] = '\n';
    da_write_all(STDERR_FILENO, line, length + 1);
    errno = saved;
}

struct da_size_text da_size_text(uint64_t bytes)
{
    struct da_size_text result;
    if (bytes < DA_KIB) {
        snprintf(result.text, sizeof result.text, "%" PRIu64 " B", bytes);
        return result;
    }
    unsigned power = da_highest_bit(bytes) / 10;
    unsigned __int128 unit = (unsigned __int128)1 << (10 * power);
    unsigned hundredths = (unsigned)(((unsigned __int128)bytes * 100 + unit / 2) / unit);
    snprintf(result.text, sizeof result.text, "%u.%02u %ciB", hundredths / 100, hundredths % 100,
             " KMGTPE"[power]);
    return result;
}
