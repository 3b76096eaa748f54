"""GCC's own OpenACC tests of memory, data clauses and `async` end alike without and with devalloc.

Their sources come from the package gcc-12-source, and are unpacked into a scratch folder.
"""

import json
import os
import re
import sys
import unittest
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from offloading import ON_THE_DEVICE, SETTINGS, OffloadTest

from harness import SIM, installed

SOURCES = Path("/usr/src/gcc-12")
TOOLKIT = Path(os.environ.get("TEST_TOOLKIT", "/usr/local/cuda"))
CHOSEN = re.compile(
    "acc_free|acc_(un)?map_data|acc_set_cuda_stream|async|clauses-|context|data|declare|deep-copy"
    "|deviceptr|enter|firstprivate|lib-|mapping|nested|no_create|pointer|pr92|present|refcount"
    "|static-variable|struct|unmap|update-|zero_length"
)
# What GCC's test driver defines for an NVIDIA device.
DEFINES = "-DACC_DEVICE_TYPE_nvidia=1", "-DACC_MEM_SHARED=0"
# Left out are tests that are not meant to run, whose verdict depends on a clock, or that need
# NVIDIA's runtime, cuBLAS or the compiler's own tests.
LEFT_OUT = re.compile(
    r"dg-do (compile|link)|gettimeofday|timer\.h|-lcudart|-lcublas|include .*/gcc/testsuite/"
)
FOR_ANOTHER_DEVICE = re.compile(r".*{ target (?:{ )?openacc_(?:host|radeon_accel)_selected.*")
AT_LEAST = 150  # that pass without devalloc, and allocate


def directives(source, name):
    """The first argument of each DejaGnu directive of that name."""
    found = re.findall(rf'{{ dg-{name} (?:"((?:[^"\\]|\\.)*)"|(\S+))', source)
    return [quoted or bare for quoted, bare in found]


def is_chosen(path):
    return (
        path.suffix in (".c", ".C")
        and CHOSEN.search(path.name)
        and not LEFT_OUT.search(path.read_text())
    )


def passes(source, done):
    """GCC's own verdict. Some tests must fail, and some must print certain text."""
    pattern = "".join(directives(FOR_ANOTHER_DEVICE.sub("", source), "output"))
    # Tcl takes away one level of backslashes before the pattern is read.
    pattern = re.sub(r"\\(\W)", r"\1", pattern)
    has_its_status = bool(done.returncode) == ("dg-shouldfail" in source)
    return has_its_status and bool(re.search(pattern, done.stdout + done.stderr, re.DOTALL))


def result_of(done):
    return done.returncode, re.sub(r"0x[0-9a-f]+", "ADDRESS", done.stdout + done.stderr)


class LibgompTest(OffloadTest):
    def unpack(self):
        archive = installed(next(SOURCES.glob("gcc-12*.tar.xz"), SOURCES))
        wanted = "*/libgomp/testsuite/libgomp.oacc-c*", "*/include/gomp-constants.h"
        command = "tar", "-xf", archive, "--strip-components=1", "--wildcards", *wanted
        self.run_program(*command, preload=False)
        # Some tests load this from the folder that they run in.
        (self.folder / "subr.ptx").symlink_to(
            "libgomp/testsuite/libgomp.oacc-c-c++-common/subr.ptx"
        )
        return sorted(filter(is_chosen, self.folder.glob("libgomp/testsuite/*/*")))

    def build(self, path):
        options = " ".join(directives(path.read_text(), "additional-options")).split()
        defines = [option for option in options if option.startswith("-D")]
        libraries = [SIM / "libcuda.so.1"] * ("-lcuda" in options)
        program = path.with_suffix(f"{path.suffix}.out")
        self.compile(
            *(
                "-fopenacc",
                "-w",
                *DEFINES,
                *defines,
                "-Iinclude",
                f"-I{TOOLKIT}/include",
                path,
                "-o",
                program,
            ),
            *("-Wl,--no-as-needed", *libraries, "-lm"),
            compiler="g++-12" if path.suffix == ".C" else "gcc-12",
        )
        return program

    def try_test(self, path):
        """Whether it passes without devalloc, its results, and the allocations that it made."""
        program = self.build(path)
        counts = program.with_suffix(".json")
        command = "timeout", "60", program

        def run(**options):
            return self.run_program(*command, status=None, **ON_THE_DEVICE | options)

        plain = run(preload=False, DEVALLOC_SIM_COUNTS=counts)
        results = {name: result_of(run(**settings)) for name, settings in SETTINGS.items()}
        calls = json.loads(counts.read_text()) if counts.exists() else {}
        return (
            passes(path.read_text(), plain),
            result_of(plain),
            results,
            calls.get("cuMemAlloc", 0),
        )

    def test_every_result_is_the_same_with_devalloc(self):
        paths = self.unpack()
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            tried = dict(zip(paths, pool.map(self.try_test, paths), strict=True))
        for path, (passed, plain, results, _) in tried.items():
            if not passed:
                print(f"{path.name} fails without devalloc: {plain}", file=sys.stderr)
            for name, result in results.items():
                with self.subTest(path.name, settings=name):
                    self.assertEqual(result, plain)
        passing = [allocations for passed, *_, allocations in tried.values() if passed]
        allocating = len(list(filter(None, passing)))
        print(
            f"{len(paths)} of GCC's tests were built, and {len(passing)} pass without devalloc. "
            f"{allocating} of those allocate, {sum(passing):,} times in all.",
            file=sys.stderr,
        )
        self.assertGreaterEqual(allocating, AT_LEAST)


if __name__ == "__main__":
    unittest.main()
