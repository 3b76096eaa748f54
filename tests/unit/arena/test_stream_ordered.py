"""What CUDA's default pool keeps under `--pool stream-ordered`, on a device of 16 GiB."""

import json
import unittest

from harness import BUILD, ProcessTest

CLIENT = BUILD / "tests/unit/arena/async-client"
MODEL = "+256 " * 32 + "- " * 32 + "s "


class StreamOrderedTest(ProcessTest):
    def play(self, words, **settings):
        """Returns what the client printed, and leaves the driver's counts in `self.calls`."""
        done = self.run_program(
            CLIENT,
            *words.split(),
            DEVALLOC_POOL="device,stream-ordered",
            DEVALLOC_SIM_MEMORY="16G",
            DEVALLOC_SIM_COUNTS="counts.json",
            **settings,
        )
        self.calls = json.loads((self.folder / "counts.json").read_text())
        return [int(line) for line in done.stdout.split()]

    def growths(self, words, **settings):
        self.play(words, **settings)
        return self.calls["poolGrowths"]

    def test_a_loop_beside_much_live_memory_takes_its_memory_once(self):
        for keep in ("auto", "all", "64M"):
            with self.subTest(keep):
                self.assertEqual(self.growths("+8000 " + "+64 - s " * 50, DEVALLOC_KEEP=keep), 2)

    def test_a_large_temporary_is_taken_once(self):
        for keep in ("auto", "all", "2G"):
            with self.subTest(keep):
                self.assertEqual(self.growths("+2048 - s " * 50, DEVALLOC_KEEP=keep), 1)

    def test_a_loop_over_many_blocks_settles(self):
        self.assertEqual(self.growths(MODEL * 6), self.growths(MODEL * 3))

    def test_a_warm_loop_does_not_move_the_threshold(self):
        self.play("+8000 " + "+64 +3000 - - s " * 50)
        self.assertLessEqual(self.calls["cuMemPoolSetAttribute"], 10)

    def test_an_unloaded_model_frees_the_device(self):
        for words in (MODEL, "+256 " * 32 + "s " + "! " * 32):
            self.assertEqual(self.play(words + "r"), [1024])

    def test_a_size_is_the_most_that_stays_beside_the_live_blocks(self):
        for keep in (0, 512, 4096):
            self.assertEqual(self.play(f"+2000 {MODEL} r", DEVALLOC_KEEP=f"{keep}M"), [2000 + keep])

    def test_the_blocks_of_another_pool_do_not_count(self):
        words = "+256 " * 16 + "p +8000 - " + "- " * 16 + "s r"
        self.assertEqual(self.play(words), [1024])

    def test_the_program_reads_the_threshold_that_it_would_without_devalloc(self):
        words = "? +1 ? = ? =100 ? +3000 - s ? r"
        self.assertEqual(self.play(words), [0, 0, 0, 100, 100, 100])
        self.assertEqual(self.play(words, preload=False), [0, 0, 0, 100, 100, 100])

    def test_a_failed_attempt_to_set_the_threshold_leaves_it_ours(self):
        self.assertEqual(self.growths("+1 = " + "+2048 - s " * 5), 2)


if __name__ == "__main__":
    unittest.main()
