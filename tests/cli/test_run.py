"""The command line, and `devalloc run`."""

import signal
import unittest

from command_test import PROGRAMS, THREADS, CommandTest
from harness import BUILD, COMMAND, SHIM, SIM


class CommandLine(CommandTest):
    def test_version_and_help(self):
        self.assertRegex(self.devalloc("--version").stdout, r"^devalloc \d+\.\d+\.\d+\n$")
        self.assertIn("replay", self.devalloc("--help").stdout)
        self.assertIn("usage:", self.devalloc(status=2).stderr)
        self.assertEqual(self.devalloc("help", "run").stdout, self.devalloc("run", "-h").stdout)

    def test_mistakes_are_named(self):
        mistakes = {
            "walk": "walk is not a command",
            "run": "no program",
            "run --fast true": "--fast is not an option",
            "run -x true": "-x is not an option",
            "run --limit": "--limit needs a value",
            "run --simulate=1 true": "takes no value",
            "replay": "one trace",
            "replay --trace x y": "--trace is not an option",
            "replay --strategy best x": "fibonacci-buddy, native, or all",
            "replay --limit 5% x": "--device-size",
            "replay --backing vmm x": "--device-size",
            "report": "a trace, profiles or statistics",
            "doctor a b": "at most one",
        }
        for line, cause in mistakes.items():
            self.assertIn(cause, self.refusal(*line.split()))

    def test_output_that_cannot_be_written_is_an_error(self):
        done = self.run_program("sh", "-c", '"$0" --help >/dev/full', COMMAND, status=1)
        self.assertIn("No space left", done.stderr)


class Run(CommandTest):
    def variables(self, *flags, **options):
        lines = self.devalloc("run", *flags, "env", **options).stdout.splitlines()
        return dict(line.partition("=")[::2] for line in lines)

    def test_status_signals_and_arguments_are_the_programs(self):
        done = self.devalloc("run", "sh", "-c", 'echo "$@"; exit 7', "-", "--help", status=7)
        self.assertEqual((done.stdout, done.stderr), ("--help\n", ""))
        self.devalloc("run", "--", "sh", "-c", "kill $$", status=-signal.SIGTERM)

    def test_flags_override_variables(self):
        got = self.variables("--limit", "1G", "--free=deferred", DEVALLOC_LIMIT="bad")
        self.assertEqual((got["DEVALLOC_LIMIT"], got["DEVALLOC_FREE"]), ("1G", "deferred"))

    def test_preload_is_appended_once(self):
        self.assertEqual(self.variables()["LD_PRELOAD"], str(SHIM))
        got = self.variables(preload=[SHIM, "libm.so.6"])
        self.assertEqual(got["LD_PRELOAD"], f"libm.so.6:{SHIM}")

    def test_simulator_is_searched_first_and_only_on_request(self):
        for flags, path in [([], "/x"), (["--simulate"], f"{SIM}:/x")]:
            self.assertEqual(self.variables(*flags, LD_LIBRARY_PATH="/x")["LD_LIBRARY_PATH"], path)

    def test_bad_settings_start_nothing(self):
        self.assertIn("--limit=lots", self.refusal("run", "--limit", "lots", "echo"))
        self.assertIn("DEVALLOC_FREE=x", self.refusal("run", "echo", DEVALLOC_FREE="x"))
        self.assertIn("DEVALLOC_TYPO", self.refusal("run", "echo", DEVALLOC_TYPO="1"))

    def test_programs_that_cannot_run(self):
        (self.folder / "app").touch()
        self.assertIn("No such file", self.refusal("run", "./absent", status=127))
        self.assertIn("Permission denied", self.refusal("run", "./app", status=126))
        (self.folder / "app").chmod(0o755)
        self.assertIn("try ./app", self.refusal("run", "app", status=127))

    def test_simulated_programs_are_served(self):
        done = self.devalloc("run", "--simulate", "--strategy", "Best_Fit", THREADS)
        self.assertRegex(done.stderr, r"best-fit, pid \d+, simulated device")
        self.assertIn("4200 allocations", done.stderr)
        program = self.nvcc_program(BUILD / "examples/malloc_large")
        done = self.devalloc("run", "--simulate", program, "--allocations", "50")
        self.assertIn("50 allocations, 50 frees", done.stderr)

    def test_the_command_is_not_taken_for_a_static_runtime(self):
        self.devalloc("run", "--simulate", COMMAND, "--version")

    def test_static_program_runs_with_a_warning(self):
        self.assertIn("devalloc doctor", self.devalloc("run", PROGRAMS / "fully_static").stderr)


if __name__ == "__main__":
    unittest.main()
