/* conformance SCENARIO WAY [ARGUMENT...]. With no arguments, lists the scenarios. */
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "scenario.h"

static struct scenario {
    const char *name, *kind;
    void (*run)(void);
} scenarios[256];
static size_t scenario_count;

char **arguments;

void add_scenario(const char *name, const char *kind, void (*run)(void))
{
    REQUIRE(scenario_count < LENGTH(scenarios));
    scenarios[scenario_count++] = (struct scenario){name, kind, run};
}

void fail(int error, const char *text, const char *file, int line)
{
    fprintf(stderr, "%s:%d: %s failed (%d)\n", file, line, text, error);
    _exit(1);
}

void skip(const char *reason)
{
    fprintf(stderr, "%s\n", reason);
    _exit(77);
}

bool must_avoid(const char *risk)
{
    const char *risks = getenv("CONFORMANCE_AVOID");
    return risks && strstr(risks, risk);
}

void will_risk(const char *risk)
{
    if (!must_avoid(risk))
        return;
    if (strcmp(risk, "threads") == 0)
        skip("it starts a thread");
    skip(strcmp(risk, "faults") == 0 ? "it makes a kernel fault" : "it fills the device");
}

int main(int count, char **words)
{
    setvbuf(stdout, NULL, _IOLBF, 0);
    arguments = words;
    for (struct scenario *scenario = scenarios; scenario < scenarios + scenario_count; scenario++) {
        if (count == 1) {
            printf("%s %s\n", scenario->name, scenario->kind);
        } else if (count > 2 && strcmp(words[1], scenario->name) == 0) {
            choose_way(words[2]);
            scenario->run();
            return 0;
        }
    }
    if (count > 1)
        fprintf(stderr,
                "usage: %s [SCENARIO [pinned-|managed-]driver|runtime|lookup [ARGUMENT...]]\n",
                words[0]);
    return count > 1 ? 2 : 0;
}
