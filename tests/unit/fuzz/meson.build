# libFuzzer comes with clang, whichever compiler builds the rest. Each test runs a fixed number of
# inputs from a fixed seed; run its program by hand, with a folder of seeds, to go on for longer.
clang = find_program('clang', required: false)
fuzzers = {
  'trace': {
    'sources': trace_reader_sources + portable_base_sources,
    'link': [base],
  },
  'settings': {
    'sources': settings_sources + files('../../../src/base/name.c'),
    'link': [base, heap_core],
  },
}
snapshot_seeds = custom_target('snapshot-seeds', output: 'snapshot-seeds',
  input: '../../cli/snapshots.py', command: [python, '@INPUT@', '@OUTPUT@'], build_by_default: false)

# The program, and its seeds.
runs = {
  'trace': ['trace', [meson.current_source_dir() / 'trace-seeds',
                      meson.project_source_root() / 'tests/cli/fixtures']],
  'snapshot': ['trace', [snapshot_seeds]],
  'settings': ['settings', [meson.current_source_dir() / 'settings-seeds']],
}

programs = {}
foreach name, fuzzer : clang.found() ? fuzzers : {}
  programs += {name: custom_target('fuzz_' + name, output: 'fuzz_' + name,
    input: [name + '.c', fuzzer['sources']],
    # These are rebuilt when a header changes, and so then is this.
    depends: [trace_reader, settings],
    command: [clang, '-std=gnu11', '-D_GNU_SOURCE', '-g', '-O1', '-fno-sanitize-recover=all',
              '-fsanitize=fuzzer,address,undefined', '-I', meson.project_source_root() / 'src',
              '-I', meson.project_source_root() / 'include', '-o', '@OUTPUT@', '@INPUT@',
              fuzzer['link']],
    build_by_default: false)}
endforeach

foreach name, run : runs
  test('fuzz-' + name, python, args: [files('run.py'), 'fuzz_' + run[0], run[1]],
    env: process_env, depends: programs.get(run[0], []), suite: 'full', timeout: 600)
endforeach
