"""Every scenario prints the same without devalloc and with it. One test for each scenario."""

import random
import re
import subprocess
import unittest

from runner import BACKINGS, FREES, SKIPPED, WAYS, ConformanceTest, ask, total

from harness import COMMAND


def strategies():
    """From the message for a bad value, which lists them all."""
    refusal = subprocess.run(
        [COMMAND, "run", "--strategy", "?", "--", "true"],
        capture_output=True,
        text=True,
        check=False,
    )
    return re.findall(
        r"[a-z-]+",
        refusal.stderr[refusal.stderr.index("tlsf") :].splitlines()[0].replace(" or ", " "),
    )


STRATEGIES = strategies()
FOR_EVERY_STRATEGY = {
    "blocks_keep_their_data",
    "reuse",
    "pointers_describe_their_block",
    "bad_frees",
}


def cases_for(name, kind):
    """With tlsf, every pair of two settings' values. Other strategies are chosen by the name."""
    frees = FREES if kind == "always" else ["wait", "wait"]
    settings = [
        (way, free, BACKINGS[(i + j) % len(BACKINGS)])
        for i, way in enumerate(WAYS)
        for j, free in enumerate(frees)
    ]
    choice = random.Random(name)
    others = [strategy for strategy in STRATEGIES if strategy != "tlsf"]
    if name not in FOR_EVERY_STRATEGY:
        others = choice.sample(others, 3)
    return [(*setting, "tlsf") for setting in settings] + [
        (*choice.choice(settings), other) for other in others
    ]


class SameTest(ConformanceTest):
    def compare(self, name, kind):
        plain = {way: self.scenario(name, way, preload=False, status=None) for way in WAYS}
        for done in plain.values():
            if done.returncode == SKIPPED:
                self.skipTest(done.stderr.strip())
            self.assertEqual(done.returncode, 0, f"without devalloc: {done.stderr}")

        def check(way, free, backing, strategy):
            done, stats = self.scenario_for_stats(
                name, way, DEVALLOC_FREE=free, DEVALLOC_BACKING=backing, DEVALLOC_STRATEGY=strategy
            )
            self.assertEqual(done.stdout, plain[way].stdout)
            self.assertEqual(stats["strategy"], strategy)
            # Another strategy's rounding may leave the largest blocks to the driver.
            forwarded = 0 if strategy == "tlsf" else stats["forwarded"]["allocations"]
            self.assertGreater(total(stats, "allocations") + forwarded, 0)

        self.for_each(check, cases_for(name, kind))

    def test_every_strategy_takes_part(self):
        self.assertGreaterEqual(len(set(STRATEGIES)), 12)


def add_tests():
    listing = ask()
    assert listing.stdout, listing.stderr
    for name, kind in map(str.split, listing.stdout.splitlines()):
        if kind != "special":
            setattr(SameTest, f"test_{name}", lambda self, case=(name, kind): self.compare(*case))


add_tests()

if __name__ == "__main__":
    unittest.main()
