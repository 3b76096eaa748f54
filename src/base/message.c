/* Writing to stderr without harming the program, and formatting sizes. */
#include "base/message.h"

#include <errno.h>
#include <inttypes.h>
#include <linux/fs.h>
#include <pthread.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/text.h"

/* All 0 for a closed descriptor. */
struct file_identity {
    dev_t device;
    ino_t inode;
    long generation; /* a new file can get the inode of one just deleted */
};

static bool stderr_noted;
static struct file_identity original_stderr;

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

static struct file_identity identify_stderr(void)
{
    struct stat file;
    if (fstat(STDERR_FILENO, &file) != 0)
        return (struct file_identity){0};
    struct file_identity identity = {file.st_dev, file.st_ino, 0};
    if (S_ISREG(file.st_mode))
        ioctl(STDERR_FILENO, FS_IOC_GETVERSION, &identity.generation);
    return identity;
}

void da_stderr_note(void)
{
    int saved = errno;
    original_stderr = identify_stderr();
    stderr_noted = true;
    errno = saved;
}

bool da_stderr_is_original(void)
{
    if (!stderr_noted)
        return true;
    int saved = errno;
    struct file_identity now = identify_stderr();
    bool same = now.inode && now.inode == original_stderr.inode &&
                now.device == original_stderr.device &&
                now.generation == original_stderr.generation;
    errno = saved;
    return same;
}

void da_write_stderr(const void *data, size_t size)
{
    if (da_stderr_is_original())
        da_write_all(STDERR_FILENO, data, size);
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
    da_make_printable(line);
    length = strlen(line);
    line[length] = '\n';
    da_write_stderr(line, length + 1);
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

struct da_size_text da_seconds_text(uint64_t nanoseconds, int decimals)
{
    struct da_size_text result;
    int length = snprintf(result.text, sizeof result.text, "%" PRIu64 ".%09" PRIu64,
                          nanoseconds / 1000000000, nanoseconds % 1000000000);
    result.text[length - 9 + decimals] = '\0';
    return result;
}
