/* The doctor's checks of whether a program can take the preload. */
#include "cli/common/program.h"
#include "cli/doctor/doctor.h"

static void examine_linking(const struct da_program *program, bool simulated)
{
    if (*program->shared_runtime)
        da_finding(DA_FINE, "it links the shared CUDA runtime, %s", program->shared_runtime);
    if (program->static_runtime)
        da_finding(DA_FINE, "it has a static CUDA runtime, which devalloc reaches at the driver");
    if (program->links_driver)
        da_finding(DA_FINE, "it links the CUDA driver directly");
    if (!*program->shared_runtime && !program->static_runtime && !program->links_driver) {
        da_finding(DA_NOTE, "it does not link CUDA itself");
        da_remedy("devalloc also serves a program that uses CUDA through a library or loads it "
                  "later, as Python does.");
    }
    if (program->static_runtime && simulated)
        da_finding_with_remedy(DA_PROBLEM, "it cannot be simulated", DA_STATIC_RUNTIME_ADVICE ".");
    if (*program->sanitizer_library) {
        da_finding(DA_NOTE, "AddressSanitizer stops a program in which it is not loaded first");
        da_remedy("Use `devalloc run`, which sees to that. With a bare LD_PRELOAD, name "
                  "libasan.so first, or set ASAN_OPTIONS=verify_asan_link_order=0.");
    }
}

static void examine_kind(const struct da_program *program, bool simulated)
{
    switch (program->kind) {
    case DA_PROGRAM_UNREADABLE:
        da_finding_with_remedy(DA_PROBLEM, "it cannot be read",
                               "Get permission to read it, or examine a copy.");
        break;
    case DA_PROGRAM_UNKNOWN:
        da_finding_with_remedy(DA_PROBLEM,
                               "it is neither an ELF program nor a #! script, or it is damaged",
                               "Name the program that you would run.");
        break;
    case DA_PROGRAM_SCRIPT:
        da_finding(DA_NOTE, "it is a script for %s", program->interpreter);
        da_remedy("The preload passes to every program that it starts, unless it resets "
                  "LD_PRELOAD, as sudo and env -i do. Examine the one that uses CUDA.");
        break;
    case DA_PROGRAM_FOREIGN:
        da_finding_with_remedy(DA_PROBLEM,
                               "it is built for another architecture than this devalloc",
                               "Build devalloc for that architecture, and use that copy.");
        break;
    case DA_PROGRAM_LOADER:
        da_finding(
            DA_NOTE,
            "it is the dynamic loader, which takes a preload; examine the program that it runs");
        break;
    case DA_PROGRAM_STATIC:
        da_finding_with_remedy(DA_PROBLEM,
                               "it is fully static, so no loader runs to preload anything",
                               "Link it without -static. The CUDA runtime alone may stay static.");
        break;
    case DA_PROGRAM_DYNAMIC:
        da_finding(DA_FINE, "it is dynamically linked, for this architecture");
        examine_linking(program, simulated);
        break;
    }
}

void da_examine_program(const char *name, bool simulated)
{
    struct da_program program;
    da_heading("Program");
    if (!da_program_inspect(&program, name)) {
        da_finding(DA_PROBLEM, "there is no program %s", name);
        da_remedy("Give a name on PATH, or a path such as ./app.");
        return;
    }
    da_finding(DA_FINE, "found %s", program.path);
    examine_kind(&program, simulated);
    if (program.kind == DA_PROGRAM_DYNAMIC || program.kind == DA_PROGRAM_SCRIPT)
        da_finding_with_remedy(
            DA_NOTE, "a library that it loads with RTLD_DEEPBIND would go past devalloc",
            "No file shows this, but it is the usual cause when `devalloc run` sees none of a "
            "program's CUDA calls. Taichi is loaded that way. Load the library without that flag, "
            "or run the program without devalloc.");
    if (!program.executable && program.kind != DA_PROGRAM_UNKNOWN)
        da_finding_with_remedy(DA_PROBLEM, "it is not executable", "Run chmod +x on it.");
    if (program.set_id)
        da_finding_with_remedy(
            DA_PROBLEM, "it is setuid or setgid, so the loader ignores LD_PRELOAD for other users",
            "Run a copy without those bits: cp drops them.");
    if (program.capabilities)
        da_finding_with_remedy(DA_PROBLEM,
                               "it has file capabilities, so the loader ignores LD_PRELOAD",
                               "Run a copy without them: cp drops them.");
}
