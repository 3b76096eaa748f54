"""`devalloc report`: the data in the page, and the page as headless Chromium shows it."""

import html
import json
import os
import re
import shutil
import unittest

from command_test import FIXTURES, MIB, CommandTest

HOSTILE = "<!--<script><img src=x onerror=document.write(1)>&amp;\"'@DATA@"

# Opens each page in a frame, points at its charts, and leaves what it saw as the document's text.
PROBE = """<body><script>
const look = (frame) => {
  const page = frame.contentDocument;
  const hover = (canvas, across, up) => {
    const box = canvas.getBoundingClientRect();
    const clientX = box.left + 72 + across * (box.width - 82);
    const clientY = box.top + 10 + (1 - up) * (box.height - 48);
    canvas.dispatchEvent(new PointerEvent("pointermove", { clientX, clientY }));
    const pixel = canvas.getContext("2d").getImageData(clientX - box.left, clientY - box.top, 1, 1);
    return { tip: page.getElementById("tip").textContent, colour: [...pixel.data].join() };
  };
  const points = () => [...page.querySelectorAll("canvas")].map(
    (canvas) => [[0.4, 0.1], [0.9, 0.1], [0.9, 0.35]].map((point) => hover(canvas, ...point)));
  const seen = { text: page.body.innerText, images: page.images.length, points: points() };
  const choice = page.querySelector("select");
  if (choice) {
    choice.selectedIndex = 1;
    choice.dispatchEvent(new Event("change"));
    seen.switched = points();
  }
  return seen;
};
const frames = NAMES.map((src) =>
  document.body.appendChild(Object.assign(document.createElement("iframe"), { src, width: 1100 })));
onload = () => { document.body.textContent = JSON.stringify(frames.map(look)); };
</script>"""


class ReportTest(CommandTest):
    def report(self, *words, page="report.html"):
        self.devalloc("report", *words, "-o", page)
        text = (self.folder / page).read_text()
        return json.loads(re.search(r'id="data">(.*?)</script>', text)[1])

    def small_trace(self, name="trace.csv"):
        rows = [("allocate", "0xa", 16 * MIB), ("allocate", "0xb", 12 * MIB), ("free", "0xa", 0)]
        return self.trace(*rows, name=name)

    def long_trace(self):
        rows = [("allocate", 1, 32 * MIB), *[("allocate", 2, 600), ("free", 2, 0)] * 45_000]
        return self.trace(*rows, name="long.csv")

    def ranks(self, *peaks):
        for rank, peak in enumerate(peaks):
            stats = json.loads((FIXTURES / "stats-1.json").read_text())
            stats |= {"rank": rank, "host": "</script>" + HOSTILE}
            stats["arenas"][0]["peak_held_bytes"] = peak * MIB
            (self.folder / f"rank{rank}").write_text(json.dumps(stats), encoding="utf-8-sig")
        return [f"rank{rank}" for rank in range(len(peaks))]


class Data(ReportTest):
    def test_charts_of_a_small_trace(self):
        charts = self.report(self.small_trace())["charts"]
        (view,) = charts["views"]
        self.assertEqual(view["live"], [16 * MIB, 28 * MIB, 12 * MIB])
        self.assertEqual(view["held"], [64 * MIB] * 3)
        self.assertRegex(view["cells"][-charts["rows"] :], r"^a{59}[a-u]u{44}[a-u]a{135}$")
        self.assertEqual(charts["unfreed"], [[0, 1, 3, 12 * MIB, 16 * MIB, 0, "0xb"]])
        self.assertEqual([(s["power"], s["count"]) for s in charts["sizes"]], [(23, 1), (24, 1)])

    def test_blocks_span_mapped_chunks(self):
        charts = self.report(self.small_trace(), "--backing=vmm", "--device-size=2G")["charts"]
        self.assertEqual(charts["views"][0]["held"], [16 * MIB, 28 * MIB, 28 * MIB])
        self.assertRegex(charts["views"][0]["cells"][-charts["rows"] :], r"^a{137}[a-u]u{102}$")

    def test_a_long_trace_keeps_its_largest_blocks(self):
        charts = self.report(self.long_trace(), "--strategy=tlsf")["charts"]
        self.assertEqual((len(charts["blocks"]), charts["blocks"][0][3]), (20_000, 32 * MIB))
        self.assertEqual(charts["views"][0]["live"], [32 * MIB + 600] * 1000)

    def test_ranks_are_summed_and_outliers_found(self):
        for peaks, outliers in [([100, 104, 98, 400], [3]), ([100, 120, 110], []), ([1, 900], [])]:
            ranks = self.report(*self.ranks(*peaks))["ranks"]
            self.assertEqual(ranks["total"]["peak_held_bytes"], sum(peaks) * MIB)
            self.assertEqual([p["rank"] for p in ranks["processes"] if p["outliers"]], outliers)

    def test_first_statistics_format_still_opens(self):
        total = self.report(FIXTURES / "stats-1.json")["ranks"]["total"]
        self.assertEqual((total["allocations"], total["frees"]), (100, 100))

    def test_bad_statistics_write_no_page(self):
        arena = '{"schema":1,"arenas":[%s]}'
        causes = {
            '{"schema":1,\n"arenas":[': "bad.json:2: not JSON",
            "": "not JSON",
            '{"schema":2,"arenas":[]}': "schema is 2",
            '{"schema":1,"results":[]}': "not devalloc's statistics",
            arena % "{}": '"allocations" is missing',
            arena % '{"allocations":-1}': "not a whole number",
            "devalloc: tlsf, pid 1\n": "ending in .json",
        }
        for text, cause in causes.items():
            (self.folder / "bad.json").write_text(text)
            self.assertIn(cause, self.refusal("report", "bad.json", status=1))
        self.assertEqual(os.listdir(self.folder), ["bad.json"])

    def test_outputs(self):
        trace = self.small_trace()
        self.assertIn("overwrite", self.refusal("report", trace, "-o", f"./{trace}"))
        self.assertIn("one trace", self.refusal("report", trace, trace))
        self.assertIn("No space", self.refusal("report", trace, "-o", "/dev/full", status=1))
        page = self.devalloc("report", trace, "-o", "-").stdout
        self.assertTrue(page.endswith("</html>\n"))
        self.assertNotRegex(page, r"https?:|src=|href=")


class Browser(ReportTest):
    def look_at(self, *pages):
        if not shutil.which("chromium") and not os.environ.get("TEST_ALL_INSTALLED"):
            self.skipTest("needs chromium")
        (self.folder / "probe.html").write_text(PROBE.replace("NAMES", json.dumps(pages)))
        done = self.run_program(
            *["chromium", "--headless", "--no-sandbox", "--disable-gpu", "--no-first-run"],
            *["--disable-background-networking", "--disable-component-update"],
            *["--allow-file-access-from-files", "--enable-logging=stderr", "--dump-dom"],
            f"--user-data-dir={self.folder / 'profile'}",
            (self.folder / "probe.html").as_uri(),
            preload=False,
        )
        self.assertNotRegex(done.stderr, "Uncaught|Content Security Policy")
        return json.loads(html.unescape(re.search(r"<body>(.*)</body>", done.stdout, re.S)[1]))

    def test_pages(self):
        self.report(self.small_trace(HOSTILE), page="small.html")
        self.report(self.long_trace(), "--strategy=tlsf", page="long.html")
        self.report(FIXTURES / "trace-1.csv", page="devices.html")
        self.report(*self.ranks(100, 100, 400), self.trace(), page="ranks.html")
        pages = self.look_at("small.html", "long.html", "devices.html", "ranks.html")
        small, long, devices, ranks = pages

        self.assertEqual([page["images"] for page in pages], [0] * 4)
        for text in [HOSTILE, "fibonacci-buddy", "16 MiB to under 32 MiB", "0xb\t0\t12.00 MiB"]:
            self.assertIn(text, small["text"])
        timeline, blocks = small["points"]
        self.assertEqual(timeline[0]["tip"], "event 2\nlive 28.00 MiB\nheld 64.00 MiB")
        self.assertRegex(blocks[0]["tip"], r"(?s)^16.00 MiB.*0xa\n.*freed at event 3")
        self.assertIn("held, and free", blocks[1]["tip"])
        self.assertRegex(blocks[2]["tip"], r"(?s)^12.00 MiB.*never freed")
        self.assertEqual(len({point["colour"] for point in blocks} - {"0,0,0,0"}), 3)

        self.assertIn("20,000 largest", long["text"])
        self.assertIn("held 64.00 MiB", devices["points"][0][1]["tip"])
        self.assertIn("held 70.00 MiB", devices["switched"][0][1]["tip"])
        for text in ["</script>" + HOSTILE, "600.00 MiB", "rank2\t2\tpeak held", "simulated"]:
            self.assertIn(text, ranks["text"])


if __name__ == "__main__":
    unittest.main()
