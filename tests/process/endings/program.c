/* A CUDA program that ends in every way. Each argument is a step, NAME or NAME=NUMBER. */
#include <cuda.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <pthread.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/shm.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#define BLOCK (1 << 20)
#define DESCRIPTORS 1024
#define FAILED 99

#define REQUIRE(condition) require(condition, #condition)
#define OK(call) require((call) == CUDA_SUCCESS, #call)
#define STEP(name) static void name(__attribute__((unused)) long number)

static CUdeviceptr kept;
static bool segments_refused;
static int handler_status;
static char **later_words;
static void (*last_step)(long number);
static volatile sig_atomic_t children_ended;

static void require(bool condition, const char *what)
{
    if (!condition) {
        dprintf(STDOUT_FILENO, "failed: %s\n", what);
        syscall(SYS_exit_group, FAILED);
    }
}

STEP(use_device)
{
    CUcontext context;
    OK(cuInit(0));
    OK(cuDevicePrimaryCtxRetain(&context, (int)number));
    OK(cuCtxSetCurrent(context));
}

STEP(keep_block)
{
    OK(cuMemAlloc(&kept, BLOCK));
}

STEP(free_block)
{
    OK(cuMemFree(kept));
}

STEP(make_pairs)
{
    CUdeviceptr block;
    for (long i = 0; i < number; i++) {
        OK(cuMemAlloc(&block, BLOCK));
        OK(cuMemFree(block));
    }
}

STEP(make_pinned_pairs)
{
    void *block;
    for (long i = 0; i < number; i++) {
        OK(cuMemAllocHost(&block, BLOCK));
        OK(cuMemFreeHost(block));
    }
}

STEP(keep_managed_block)
{
    OK(cuMemAllocManaged(&kept, BLOCK, CU_MEM_ATTACH_GLOBAL));
}

STEP(export_block)
{
    CUipcMemHandle handle;
    OK(cuIpcGetMemHandle(&handle, kept));
    int file = open("handle", O_CREAT | O_WRONLY, 0600);
    REQUIRE(write(file, &handle, sizeof handle) == sizeof handle && close(file) == 0);
}

STEP(import_block)
{
    CUipcMemHandle handle;
    int file = open("handle", O_RDONLY);
    REQUIRE(read(file, &handle, sizeof handle) == sizeof handle && close(file) == 0);
    OK(cuIpcOpenMemHandle(&kept, handle, CU_IPC_MEM_LAZY_ENABLE_PEER_ACCESS));
}

STEP(announce)
{
    dprintf(STDOUT_FILENO, "%ld\n", (long)getpid());
}

STEP(make_pairs_for_ever)
{
    announce(0);
    for (;;)
        make_pairs(1);
}

/* Until standard input ends. */
STEP(wait_here)
{
    char letter;
    announce(0);
    REQUIRE(read(STDIN_FILENO, &letter, 1) == 0);
}

STEP(raise_signal)
{
    setrlimit(RLIMIT_CORE, &(struct rlimit){0});
    raise((int)number);
}

STEP(end_raw)
{
    syscall(SYS_exit_group, number);
}

STEP(end_posix)
{
    _exit((int)number);
}

STEP(end_iso)
{
    _Exit((int)number);
}

static void keep_another_block(void)
{
    keep_block(0);
}

STEP(end_quickly)
{
    at_quick_exit(keep_another_block);
    quick_exit((int)number);
}

STEP(become_true)
{
    execlp("true", "true", NULL);
}

static void *call_exit(void *unused)
{
    exit(unused != NULL);
}

STEP(end_on_small_stack)
{
    pthread_attr_t small;
    pthread_t thread;
    pthread_attr_init(&small);
    REQUIRE(pthread_attr_setstacksize(&small, (size_t)PTHREAD_STACK_MIN) == 0);
    REQUIRE(pthread_create(&thread, &small, call_exit, NULL) == 0);
    pause();
}

static void leave_handler(int number)
{
    _exit(handler_status + (number != SIGTERM));
}

/* On a stack with room for little but the kernel's frame. */
STEP(end_in_handler)
{
    stack_t stack = {.ss_size = (size_t)SIGSTKSZ};
    stack.ss_sp = malloc(stack.ss_size);
    handler_status = (int)number;
    REQUIRE(sigaltstack(&stack, NULL) == 0);
    sigaction(SIGTERM, &(struct sigaction){.sa_handler = leave_handler, .sa_flags = SA_ONSTACK},
              NULL);
}

STEP(expect_no_handlers)
{
    struct sigaction action;
    sigset_t mask;
    pthread_sigmask(SIG_BLOCK, NULL, &mask);
    REQUIRE(sigisemptyset(&mask));
    for (int i = 1; i <= SIGSYS; i++)
        REQUIRE(sigaction(i, NULL, &action) == 0 &&
                (action.sa_handler == SIG_DFL || action.sa_handler == SIG_IGN));
}

static void count_child(int number)
{
    children_ended += number == SIGCHLD;
}

STEP(count_children)
{
    signal(SIGCHLD, count_child);
}

static void leave_for_child(int number)
{
    _exit(FAILED + (number != SIGCHLD));
}

/* As a supervisor does, which gives up when any worker ends. */
STEP(end_with_a_child)
{
    signal(SIGCHLD, leave_for_child);
}

/* Prints each signal's number as it comes, until SIGTERM. */
STEP(print_signals)
{
    sigset_t all;
    sigfillset(&all);
    sigprocmask(SIG_BLOCK, &all, NULL);
    announce(0);
    for (int got; (got = sigwaitinfo(&all, NULL)) != SIGTERM;)
        if (got > 0)
            dprintf(STDOUT_FILENO, "%d\n", got);
}

STEP(adopt_orphans)
{
    REQUIRE(prctl(PR_SET_CHILD_SUBREAPER, 1UL) == 0);
}

STEP(expect_no_children)
{
    int subreaper;
    sigset_t pending;
    REQUIRE(waitpid(-1, NULL, __WALL | WNOHANG) == -1 && errno == ECHILD && !children_ended);
    REQUIRE(sigpending(&pending) == 0 && !sigismember(&pending, SIGCHLD));
    REQUIRE(prctl(PR_GET_CHILD_SUBREAPER, &subreaper) == 0 && subreaper == number);
}

static void reap(pid_t child)
{
    int status;
    REQUIRE(waitpid(child, &status, 0) == child && status == 0);
}

STEP(vfork_and_leave)
{
    /* NOLINTNEXTLINE(clang-analyzer-security.insecureAPI.vfork) */
    pid_t child = vfork();
    if (!child)
        _exit(0);
    reap(child);
}

/* With a number, the child frees the parent's block first, as a destructor would. */
static void end_child(pid_t child, long number)
{
    if (!child && number)
        cuMemFree(kept);
    if (!child)
        exit(0);
    reap(child);
}

STEP(fork_and_exit)
{
    end_child(fork(), number);
}

STEP(clone_and_exit)
{
    end_child((pid_t)syscall(SYS_clone, SIGCHLD, 0, 0, 0, 0), number);
}

/* The child stays until standard input ends. */
STEP(clone_and_stay)
{
    char letter;
    if (!syscall(SYS_clone, SIGCHLD, 0, 0, 0, 0))
        syscall(SYS_exit_group, read(STDIN_FILENO, &letter, 1));
}

STEP(put_data_on_stderr)
{
    close(STDERR_FILENO);
    REQUIRE(open("data", O_CREAT | O_WRONLY, 0600) == STDERR_FILENO);
    REQUIRE(write(STDERR_FILENO, "DATA", 4) == 4);
}

STEP(close_from)
{
    for (int i = (int)number; i < DESCRIPTORS; i++)
        close(i);
}

/* Leaves no descriptor at all, and stays until it is killed. */
STEP(detach)
{
    close_from(0);
    for (;;)
        pause();
}

static void *run_last_step(void *unused)
{
    last_step(0);
    return unused;
}

static void leave_to_thread(void (*step)(long number))
{
    pthread_t thread;
    last_step = step;
    REQUIRE(pthread_create(&thread, NULL, run_last_step, NULL) == 0);
    pthread_exit(NULL);
}

STEP(detach_without_main_thread)
{
    leave_to_thread(detach);
}

STEP(wait_without_main_thread)
{
    leave_to_thread(wait_here);
}

STEP(forbid_dumps)
{
    REQUIRE(prctl(PR_SET_DUMPABLE, 0UL) == 0);
}

static void kill_on(unsigned call)
{
    struct sock_filter rules[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0), BPF_JUMP(BPF_JMP | BPF_JEQ, call, 0, 1),
        BPF_STMT(BPF_RET, SECCOMP_RET_KILL_PROCESS), BPF_STMT(BPF_RET, SECCOMP_RET_ALLOW)};
    struct sock_fprog filter = {sizeof rules / sizeof *rules, rules};
    REQUIRE(prctl(PR_SET_NO_NEW_PRIVS, 1UL, 0UL, 0UL, 0UL) == 0);
    REQUIRE(prctl(PR_SET_SECCOMP, (unsigned long)SECCOMP_MODE_FILTER, &filter) == 0);
}

STEP(forbid_sockets)
{
    kill_on(SYS_socket);
}

STEP(forbid_prctl)
{
    kill_on(SYS_prctl);
}

STEP(forbid_reboot)
{
    kill_on(SYS_reboot);
}

/* Becomes the command that follows this step. */
STEP(become_rest)
{
    REQUIRE(execvp(*later_words, later_words) == 0);
}

STEP(clear_environment)
{
    clearenv();
}

STEP(unset_trace)
{
    unsetenv("DEVALLOC_TRACE");
}

STEP(show_preloads)
{
    /* NOLINTNEXTLINE(cert-env33-c) */
    REQUIRE(system("printenv LD_PRELOAD") == 0);
}

STEP(overflow)
{
    volatile char *bytes = malloc(1);
    bytes[number] = 0;
    free((void *)bytes);
}

/* In place of the C library's, for every library. */
int shmget(key_t key, size_t size, int flags)
{
    errno = ENOSPC;
    return segments_refused ? -1 : (int)syscall(SYS_shmget, key, size, flags);
}

STEP(refuse_segments)
{
    segments_refused = true;
}

STEP(ignore_children)
{
    signal(SIGCHLD, SIG_IGN);
}

STEP(become_user)
{
    REQUIRE(setuid((uid_t)number) == 0);
}

static const struct {
    const char *name;
    void (*run)(long number);
} steps[] = {
    {"use", use_device},
    {"keep", keep_block},
    {"free", free_block},
    {"pairs", make_pairs},
    {"pinned-pairs", make_pinned_pairs},
    {"keep-managed", keep_managed_block},
    {"export", export_block},
    {"import", import_block},
    {"pid", announce},
    {"pairs-for-ever", make_pairs_for_ever},
    {"wait", wait_here},
    {"raise", raise_signal},
    {"raw-exit", end_raw},
    {"_exit", end_posix},
    {"_Exit", end_iso},
    {"quick_exit", end_quickly},
    {"exec", become_true},
    {"exit-on-small-stack", end_on_small_stack},
    {"_exit-on-sigterm", end_in_handler},
    {"expect-no-handlers", expect_no_handlers},
    {"count-children", count_children},
    {"end-with-a-child", end_with_a_child},
    {"print-signals", print_signals},
    {"adopt-orphans", adopt_orphans},
    {"expect-no-children", expect_no_children},
    {"vfork", vfork_and_leave},
    {"fork", fork_and_exit},
    {"clone", clone_and_exit},
    {"clone-and-stay", clone_and_stay},
    {"data-on-stderr", put_data_on_stderr},
    {"close-from", close_from},
    {"detach", detach},
    {"detach-in-thread", detach_without_main_thread},
    {"wait-in-thread", wait_without_main_thread},
    {"undumpable", forbid_dumps},
    {"forbid-sockets", forbid_sockets},
    {"forbid-prctl", forbid_prctl},
    {"forbid-reboot", forbid_reboot},
    {"then", become_rest},
    {"clearenv", clear_environment},
    {"unset-trace", unset_trace},
    {"show-preloads", show_preloads},
    {"overflow", overflow},
    {"refuse-segments", refuse_segments},
    {"ignore-children", ignore_children},
    {"setuid", become_user},
};

int main(int count, char **words)
{
    for (int i = 1; i < count; i++) {
        char *number = words[i];
        const char *name = strsep(&number, "=");
        size_t step = 0;
        while (strcmp(steps[step].name, name) != 0)
            REQUIRE(++step < sizeof steps / sizeof *steps);
        later_words = words + i + 1;
        steps[step].run(number ? strtol(number, NULL, 10) : 0);
    }
    return EXIT_SUCCESS;
}
