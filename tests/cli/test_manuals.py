"""The man page, the completion and the docs say what the command's tables say."""

import json
import re
import unittest

from command_test import FIXTURES, THREADS, CommandTest
from harness import BUILD, COMMAND, ROOT

MAN_PAGE = BUILD / "src/cli/devalloc.1"
COMPLETE = """
    source "$0"
    COMP_WORDS=("$@") COMP_CWORD=$(($# - 1))
    _devalloc "$1"
    echo "${COMPREPLY[@]}"
"""


def flags_in(text):
    return set(re.findall(r"(?<![\w-])--[a-z][a-z-]+", text))


class Manuals(CommandTest):
    def setUp(self):
        super().setUp()
        commands = re.findall(r"^  ([a-z]+) ", self.devalloc("--help").stdout, re.M)
        self.options = {
            name: re.findall(r"^  (?:-., )?(--\S+)", self.devalloc(name, "-h").stdout, re.M)
            for name in commands
        }
        _, self.stats = self.run_for_stats(THREADS)
        self.settings = {
            name: name.removeprefix("DEVALLOC_").lower().replace("_", "-")
            for name in self.stats["settings"]
        }

    def complete(self, *words):
        script = ROOT / "src/cli/completion.bash"
        done = self.run_program("bash", "-c", COMPLETE, script, COMMAND, *words, preload=False)
        return done.stdout.split()

    def test_man_page(self):
        text = re.sub(r"\\f[BIR]|\\&", "", MAN_PAGE.read_text()).replace("\\-", "-")
        self.assertEqual(flags_in(text), {"--version"}.union(*self.options.values()))
        self.assertNotIn("@", text)
        commands = text.partition(".SH COMMANDS\n")[2].partition(".SH")[0]
        sections = dict(part.split("\n", 1) for part in commands.split(".SS ")[1:])
        self.assertEqual(list(sections), list(self.options))
        for name, section in sections.items():
            shared = self.settings.values() if "every setting" in section else []
            named = flags_in(section) | {"--help", *(f"--{flag}" for flag in shared)}
            self.assertLessEqual(set(self.options[name]), named)
        for variable, flag in self.settings.items():
            entry = re.search(rf"(?s)--{flag} [^\n]*{variable}\n(.*?)\n\.(TP|SH)", text)[1]
            self.assertLessEqual(set(self.choices(flag)), set(re.findall(r"[a-z-]+", entry)))

    def test_completion_of_commands_and_options(self):
        self.assertEqual(self.complete("re"), ["replay", "report"])
        for command, options in self.options.items():
            self.assertEqual(self.complete(command, "--"), options)

    def test_completion_of_values(self):
        for flag in self.settings.values():
            self.assertEqual(self.complete("run", f"--{flag}", ""), self.choices(flag))
        self.assertEqual(self.complete("run", "--free", "=", "d"), ["deferred"])
        self.assertEqual(self.complete("replay", "--strategy", "a"), ["all"])

    def test_completion_of_files_and_programs(self):
        self.assertEqual(self.complete("replay", self.trace()[:2]), ["trace.csv"])
        for before in [[], ["--"], ["--limit", "1G"], ["--limit", "=", "1G", "--simulate"]]:
            self.assertIn("mkdir", self.complete("run", *before, "mkdi"))
        self.assertEqual(self.complete("run", "app", "--"), [])

    def test_completion_offers_files_only_to_flags_that_take_one(self):
        self.trace()
        for words in [("report", "-o"), ("report", "--output"), ("run", "--stats")]:
            self.assertEqual(self.complete(*words, "tr"), ["trace.csv"])
        for words in [("compare", "--runs"), ("run", "--limit")]:
            self.assertEqual(self.complete(*words, "tr"), [])

    def test_docs_name_every_option_and_field(self):
        command = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
        self.assertEqual(set().union(*self.options.values()) - flags_in(command), set())
        replay = self.replay(FIXTURES / "trace-1.csv")
        fields = set(re.findall(r'"([a-z_]+)":', json.dumps([self.stats, replay])))
        named = set(re.findall(r"`([a-z_]+)`", (ROOT / "docs/formats.md").read_text()))
        self.assertEqual(fields - named, set())

    def test_statistics_keep_every_field_of_the_first_format(self):
        first = json.loads((FIXTURES / "stats-1.json").read_text())
        self.assertLessEqual(set(first), set(self.stats))
        for part in [lambda s: s["arenas"][0], lambda s: s["forwarded"], lambda s: s["settings"]]:
            self.assertLessEqual(set(part(first)), set(part(self.stats)))


if __name__ == "__main__":
    unittest.main()
