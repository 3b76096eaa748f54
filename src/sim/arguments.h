/* Turns a list of up to eleven types into a parameter list, and into the matching arguments. */
#pragma once

#define EXPORT __attribute__((visibility("default")))
#define UNUSED __attribute__((unused))
#define LENGTH(array) (sizeof(array) / sizeof(*(array)))
/* Reading a variable of this kind takes no call into the loader. */
#define THREAD_LOCAL _Thread_local __attribute__((tls_model("initial-exec")))

#define PARAMETERS(...) FIRST(__VA_OPT__((EACH(PARAMETER, __VA_ARGS__)), )(void), )
#define ARGUMENTS(...) __VA_OPT__(EACH(ARGUMENT, __VA_ARGS__))
#define TYPES(...) FIRST(__VA_OPT__((__VA_ARGS__), )(void), )

#define PARAMETER(type, name) type name
#define ARGUMENT(type, name) name
#define FIRST(...) FIRST_OF(__VA_ARGS__)
#define FIRST_OF(first, ...) first
#define TWELFTH(a, b, c, d, e, f, g, h, i, j, k, twelfth, ...) twelfth
#define EACH(f, ...)                                                                               \
    TWELFTH(__VA_ARGS__, EACH11, EACH10, EACH9, EACH8, EACH7, EACH6, EACH5, EACH4, EACH3, EACH2,   \
            EACH1, )                                                                               \
    (f, __VA_ARGS__)
#define EACH1(f, type) f(type, a1)
#define EACH2(f, type, ...) f(type, a2), EACH1(f, __VA_ARGS__)
#define EACH3(f, type, ...) f(type, a3), EACH2(f, __VA_ARGS__)
#define EACH4(f, type, ...) f(type, a4), EACH3(f, __VA_ARGS__)
#define EACH5(f, type, ...) f(type, a5), EACH4(f, __VA_ARGS__)
#define EACH6(f, type, ...) f(type, a6), EACH5(f, __VA_ARGS__)
#define EACH7(f, type, ...) f(type, a7), EACH6(f, __VA_ARGS__)
#define EACH8(f, type, ...) f(type, a8), EACH7(f, __VA_ARGS__)
#define EACH9(f, type, ...) f(type, a9), EACH8(f, __VA_ARGS__)
#define EACH10(f, type, ...) f(type, a10), EACH9(f, __VA_ARGS__)
#define EACH11(f, type, ...) f(type, a11), EACH10(f, __VA_ARGS__)

/* Returns from the calling function unless `call` succeeds. */
#define TRY(call)                                                                                  \
    do {                                                                                           \
        __auto_type tried = (call);                                                                \
        if (tried)                                                                                 \
            return tried;                                                                          \
    } while (0)
