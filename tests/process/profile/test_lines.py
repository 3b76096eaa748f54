"""Files, lines and inlined functions of native code, and what is shown without them."""

import random
import re
import shutil
import subprocess
import unittest
from pathlib import Path

from profiling import ProfileCase

from harness import SIM, chosen_seed

SOURCE = Path(__file__).with_name("lines.cpp")
LINES = {
    line.rpartition("mark: ")[2]: number
    for number, line in enumerate(SOURCE.read_text().splitlines(), 1)
}
OFFSETS = r"2.93 KiB in 1 block at {} \(\./app\+0x[0-9a-f]+\)"


class LinesCase(ProfileCase):
    def tool(self, *command):
        subprocess.run(command, cwd=self.folder, check=True)

    def build(self, *flags, compiler="c++"):
        self.tool(compiler, "-O2", "-pthread", *flags, SOURCE, SIM / "libcudart.so.13", "-o", "app")

    def leaks(self, *arguments, **options):
        return self.run_profiled(
            *arguments, program="./app", DEVALLOC_CHECK="leaks", **options
        ).stderr

    def assert_lines(self):
        said = self.leaks()
        self.assertRegex(
            said, rf"block at [\w:<.>]*Buffer\S* ?\S* \(lines.cpp:{LINES['inlined']}\)"
        )
        callers = (
            f"model::load() (lines.cpp:{LINES['load']}), from main (lines.cpp:{LINES['main']})"
        )
        self.assertIn(callers, said)
        self.assertRegex(
            said, rf"1000 B in 1 block at .*\(lines.cpp:{LINES['lambda']}\) \[\d+ more"
        )
        self.assertNotIn("std::allocator", said)
        self.assertIn("main;model::load();cudaMalloc", self.written())


class Lines(LinesCase):
    def test_each_kind_of_debug_information(self):
        for flags in ["-g", "-gdwarf-4", "-g -O0", "-g -gz", "-g -gsplit-dwarf", "-g -no-pie"]:
            with self.subTest(flags):
                self.build(*flags.split())
                self.assert_lines()

    def test_without_an_index_of_addresses(self):
        self.build("-g")
        self.tool("objcopy", "--remove-section=.debug_aranges", "app")
        self.assert_lines()

    def test_functions_that_the_linker_discarded_lend_no_lines(self):
        """Their debug information stays, at address 0, and reaches over the real code."""
        steps = "".join(f"sink += step({n});\n" for n in range(2000))
        unused = "static volatile int sink;\n"
        unused += (
            "static inline __attribute__((always_inline)) int step(int n) { return sink ^ n; }\n"
        )
        unused += f"void NAME() {{\n{steps}}}\n"
        (self.folder / "before.cpp").write_text(unused.replace("NAME", "before"))
        (self.folder / "inside.h").write_text(unused.replace("NAME", "inside"))
        self.tool("c++", "-c", "-g", "-ffunction-sections", "before.cpp")
        discarding = "-ffunction-sections", "-Wl,--gc-sections", "-include", "inside.h", "before.o"
        for flags in ["-g -O1", "-gdwarf-4 -O0"]:
            with self.subTest(flags):
                self.build(*flags.split(), *discarding)
                self.assert_lines()

    def split(self, *flags):
        self.build("-g", *flags)
        self.tool("objcopy", "--only-keep-debug", "app", "app.debug")
        self.tool("objcopy", "--strip-all", "--add-gnu-debuglink=app.debug", "app")

    def test_a_separate_debug_file(self):
        for flag in ["-Wl,--build-id=none", "-Wl,--build-id"]:
            self.split(flag)
            self.assert_lines()
        (self.folder / ".debug").mkdir()
        shutil.move(self.folder / "app.debug", self.folder / ".debug")
        self.assert_lines()

    def test_another_builds_debug_file_is_not_believed(self):
        for flag in ["-Wl,--build-id=none", "-Wl,--build-id"]:
            self.split(flag)
            self.tool("cp", "app", "kept")
            self.split(flag, "-O1")
            self.tool("mv", "kept", "app")
            self.assertRegex(self.leaks(), OFFSETS.format(r"\?\?"))

    def test_without_libdw_there_are_names_and_offsets(self):
        self.build("-g")
        self.tool("cc", "-shared", "-xc", "/dev/null", "-o", "libdw.so.1")
        said = self.leaks(LD_LIBRARY_PATH=f"{self.folder}:{SIM}")
        self.assertRegex(said, OFFSETS.format(r"model::load\(\)"))

    def test_a_deleted_program_can_still_be_read(self):
        self.build("-g")
        self.assertIn(f"lines.cpp:{LINES['main']}", self.leaks("app"))

    def test_damaged_debug_information_costs_only_lines(self):
        self.build("-g")
        chance = random.Random(chosen_seed())
        image = (self.folder / "app").read_bytes()
        table = subprocess.check_output(["readelf", "-SW", self.folder / "app"], text=True)
        sections = re.findall(r"\.debug_\w+ +\w+ +\w+ (\w+) (\w+)", table)
        for start, size in sections * 6:
            damaged = bytearray(image)
            for _ in range(chance.choice([3, 30, 3000])):
                damaged[int(start, 16) + chance.randrange(int(size, 16))] = chance.randrange(256)
            (self.folder / "app").write_bytes(damaged)
            self.assertIn("never freed: 3.91 KiB in 2 blocks", self.leaks())


if __name__ == "__main__":
    unittest.main()
