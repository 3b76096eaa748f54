/* Taking keys from the terminal, and leaving it as it was found. */
#include "cli/top/keyboard.h"

#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <termios.h>
#include <unistd.h>

#include "base/lock.h"

static struct termios found;

/* A job in the background would be stopped for touching the terminal. */
static bool has_terminal(void)
{
    pid_t foreground = tcgetpgrp(STDIN_FILENO);
    return isatty(STDIN_FILENO) && (foreground <= 0 || foreground == getpgrp());
}

static void restore(void)
{
    if (has_terminal())
        tcsetattr(STDIN_FILENO, TCSANOW, &found);
}

/* The handler is reset as it starts, so the signal then has its usual effect. */
static void restore_and_raise(int number)
{
    restore();
    raise(number);
}

/* It is called for each wait, since the command may have been suspended meanwhile. */
static bool take_keys(void)
{
    static const int signals[] = {SIGINT, SIGTERM, SIGHUP, SIGQUIT, SIGTSTP};
    static bool is_saved;
    if (!has_terminal() || (!is_saved && (tcgetattr(STDIN_FILENO, &found) || atexit(restore))))
        return false;
    is_saved = true;
    struct sigaction action = {.sa_handler = restore_and_raise, .sa_flags = SA_RESETHAND};
    for (size_t i = 0; i < DA_COUNT(signals); i++)
        sigaction(signals[i], &action, NULL);
    struct termios keys = found;
    keys.c_lflag &= ~(tcflag_t)(ICANON | ECHO);
    keys.c_cc[VMIN] = 1;
    return tcsetattr(STDIN_FILENO, TCSANOW, &keys) == 0;
}

bool da_quit_is_pressed(int milliseconds)
{
    struct pollfd input = {take_keys() ? STDIN_FILENO : -1, POLLIN, 0};
    char key;
    while (poll(&input, 1, milliseconds) > 0) {
        if (read(STDIN_FILENO, &key, 1) != 1)
            input.fd = -1;
        else if (key == 'q' || key == 'Q')
            return true;
    }
    return false;
}
