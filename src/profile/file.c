/* Deciding when the profile is written, and in which format. */
#include "profile/file.h"

#include "base/message.h"
#include "process/environment.h"
#include "process/output.h"
#include "profile/formats.h"
#include "profile/sites.h"

static struct {
    struct da_lock lock;
    _Atomic uint64_t due_above;       /* a higher peak needs a write */
    bool is_final;                    /* the write in hand is da_profile_write()'s */
    bool is_over;                     /* a write has failed, or a stream has had its one */
    const struct da_output *holds_it; /* NULL unless a file holds a profile */
} profile DA_PER_PROCESS;

static bool encode(struct da_buffer *file, const char *path)
{
    const char *extension = strrchr(path, '.');
    bool is_pprof = extension && da_name_matches(".pprof", extension, strlen(extension));
    return is_pprof ? da_profile_encode_pprof(file) : da_profile_fold(file);
}

static void write_now(void)
{
    const char *path = da_process_settings()->profile_path;
    uint64_t peak = da_sites_peak_bytes();
    struct da_output *output =
        profile.is_over ? NULL : da_output_open(DA_PROFILE_OUTPUT, path, NULL);
    struct da_buffer file = {0};
    if (!output || (output->stream && !profile.is_final)) {
        profile.due_above = UINT64_MAX;
        return;
    }
    if (encode(&file, path)) {
        profile.holds_it = da_output_replace(output, file.data, file.length) ? output : NULL;
        profile.is_over = !profile.holds_it || output->stream;
    } else {
        da_message(
            "DEVALLOC_PROFILE: cannot gather the stacks: no host memory, or they are in use");
    }
    profile.due_above = peak + peak / 10;
    da_buffer_release(&file);
}

/*
 * Threads take turns, so that none returns to the program while its peak is missing from the file.
 */
static const char *write_in_turn(bool is_final)
{
    if (!*da_process_settings()->profile_path || !da_lock_or_give_up(&profile.lock))
        return NULL;
    profile.is_final = is_final;
    if (is_final || da_sites_peak_bytes() > profile.due_above)
        da_on_own_stack(write_now);
    const char *path = profile.holds_it ? profile.holds_it->path : NULL;
    da_unlock(&profile.lock);
    return path;
}

void da_profile_follow_peak(void)
{
    if (da_sites_peak_bytes() > profile.due_above)
        write_in_turn(false);
}

const char *da_profile_write(void)
{
    return write_in_turn(true);
}
