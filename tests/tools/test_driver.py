"""Every hook against NVIDIA's own driver library, which answers look-ups without a GPU."""

import json
import re
import sys
import unittest
from pathlib import Path

from nvidia import CALLS_BY_EVERY_ROUTE, ROUTES, NvidiaTest, driver
from preloading import ENTRY_POINTS, exports, hook, hook_table

from harness import COMMAND

HOOKS = hook_table()
NAMES = sorted({variant.name for variant, _ in HOOKS.values()})
LEFT_ALONE = re.findall(r"ROW\((\w+), \d+\)", ENTRY_POINTS)
CALLED = re.findall(r"ROW\((cu\w+), \(", ENTRY_POINTS)


class Driver575(NvidiaTest):
    version, cuda = 575, 12090

    def setUp(self):
        super().setUp()
        self.library = driver(self.version)
        self.exports = exports(self.library)
        self.hooks = {
            symbol: HOOKS[symbol][0] for symbol in HOOKS if HOOKS[symbol][0].since <= self.cuda
        }

    def answers(self, **options):
        command = sys.executable, Path(__file__).with_name("answers.py")
        done = self.run_on(self.library, *command, ",".join(NAMES), ",".join(HOOKS), **options)
        return json.loads(done.stdout), done.stderr

    def test_it_exports_each_hook_of_its_version_and_no_variant_that_we_do_not_know(self):
        variant = re.compile(rf"({'|'.join(NAMES)})(_v\d+)?(_pt[sd][sz])?")
        theirs = {symbol for symbol in self.exports if variant.fullmatch(symbol)}
        self.assertEqual(theirs - set(LEFT_ALONE), set(self.hooks))
        print(f"{self.version} has {len(self.hooks)} of {len(HOOKS)} hooks")

    def test_it_exports_all_that_we_call(self):
        self.assertIn("cuCtxSynchronize", CALLED)
        self.assertEqual(set(CALLED) - set(self.exports), set())

    def test_it_resolves_each_row_to_that_rows_symbol(self):
        plain, _ = self.answers(preload=False)
        for symbol, (name, since, per_thread) in self.hooks.items():
            with self.subTest(symbol):
                answer = plain["resolved"][f"{name} {since} {2 * per_thread}"]
                self.assertEqual(answer, [0, 0, plain["exported"][symbol]])

    def test_each_look_up_gives_the_hook_of_the_function_that_the_driver_chose(self):
        plain, _ = self.answers(preload=False)
        ours, said = self.answers(DEVALLOC_STATS="off", DEVALLOC_POOL="device,pinned,managed")
        self.assertEqual(said, "")
        self.assertEqual(ours["exported"], {symbol: list(hook(symbol)) for symbol in self.hooks})
        for question, (result, status, place) in plain["resolved"].items():
            chosen = [symbol for symbol, at in plain["exported"].items() if at == place]
            correct = [list(hook(symbol)) for symbol in chosen] or [place]
            self.assertIn(
                ours["resolved"][question], [[result, status, at] for at in correct], question
            )

    def test_each_hook_fails_as_the_driver_does_without_a_device(self):
        plain, _ = self.answers(preload=False)
        self.assertNotEqual(plain["init"], 0)
        self.assertEqual(len(plain["called"]), len(self.hooks) - 2)
        for settings in ({}, {"DEVALLOC_POOL": "device,pinned,managed,stream-ordered"}):
            self.assertEqual(self.answers(**settings)[0]["called"], plain["called"])

    def test_every_route_reaches_devalloc(self):
        self.run_on(self.library, COMMAND, "run", "--stats", "s.json", ROUTES, preload=False)
        stats = json.loads((self.folder / "s.json").read_text())
        self.assertEqual(stats["forwarded"]["frees"], CALLS_BY_EVERY_ROUTE)
        self.assertFalse(stats["simulated"])


class Driver595(Driver575):
    version, cuda = 595, 13020


if __name__ == "__main__":
    unittest.main()
