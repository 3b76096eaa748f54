"""`devalloc report`: the data in the page, and the page as headless Chromium shows it."""

import collections
import html
import json
import os
import pickle
import re
import shutil
import unittest

from snapshots import FRAMES, event, example, from_steps, pickles, segment

from command_test import FIXTURES, MIB, CommandTest
from harness import BUILD, COMMAND

HOSTILE = "<!--<script><img src=x onerror=document.write(1)>&amp;\"'@DATA@"
LOAD = 'load<std::map<int, char>, "a b">(int const&) 2'
PROFILE = f"""main;{LOAD};cudaMalloc {6 * MIB}
main;{HOSTILE.replace(";", ":")};cudaMallocHost {MIB}
main;{LOAD};cudaMalloc {3 * MIB}

main;rare;cudaMalloc 100
main;rare;modèle\U0001f600 300
"""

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
  const frames = () => [...page.querySelectorAll(".flame button")];
  const boxes = () => frames().map((frame) => {
    const [box, all] = [frame, frame.parentNode].map((node) => node.getBoundingClientRect());
    const percent = (length) => Math.round((100 * length) / all.width);
    return [frame.firstChild.textContent, percent(box.left - all.left), percent(box.width),
      (box.top - all.top) / box.height];
  });
  if (frames().length > 3) {
    seen.flame = boxes();
    frames()[3].dispatchEvent(new PointerEvent("pointermove"));
    seen.tip = page.getElementById("tip").textContent;
    frames()[3].click();
    seen.opened = boxes();
    frames()[0].click();
    seen.closed = boxes();
    page.getElementById("unfold").click();
    seen.unfolded = boxes();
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

    def profile(self, text=PROFILE, name="profile.txt", encoding="utf-8"):
        (self.folder / name).write_text(text, encoding=encoding)
        return name

    def snapshot(self):
        (self.folder / "snapshot").write_bytes(pickle.dumps(example()))
        return "snapshot"

    def save_steps(self, steps):
        (self.folder / "steps").write_bytes(pickle.dumps(from_steps(steps)))
        return "steps"

    def killed_process(self):
        stats = json.loads((FIXTURES / "stats-1.json").read_text())
        unused = dict.fromkeys(stats["arenas"][0], 0)
        used = unused | {"allocations": 7, "peak_live_bytes": 5 * MIB}
        stats["seconds"] = {"elapsed": 2, "in_driver": 1, "waiting": 0.5}
        stats |= {"ending": "abrupt", "kinds": {"pinned": unused, "stream_ordered": used}}
        (self.folder / "killed.json").write_text(json.dumps(stats))
        return "killed.json"


class Data(ReportTest):
    def test_charts_of_a_small_trace(self):
        charts = self.report(self.small_trace(), "--arena-size=64M")["charts"]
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

    def test_files_of_release_0_2_0_open_whole(self):
        names = ["stats-0.2.0.json", "trace-0.2.0.csv", "profile-1.folded"]
        data = self.report(*(FIXTURES / name for name in names))
        recorded = json.loads((FIXTURES / names[0]).read_text())["arenas"][0]
        for name in recorded.keys() - {"device"}:
            self.assertEqual(data["ranks"]["total"][name], recorded[name], name)
        self.assertEqual(data["replay"]["events"], 12)
        self.assertEqual([stack[0] for stack in data["profile"]["stacks"]], [10 * MIB, 3 * MIB])

    def test_the_last_files_of_release_0_2_0_open_whole(self):
        """One program wrote all four. It used three kinds of memory, and ran out once."""
        data = self.report(FIXTURES / "stats-2.json", FIXTURES / "trace-2.csv")
        stats = json.loads((FIXTURES / "stats-2.json").read_text())
        total, replayed = data["ranks"]["total"], data["replay"]["results"][0]
        for name in stats["arenas"][0].keys() - {"device"}:
            self.assertEqual(total[name], stats["arenas"][0][name], name)
            for kind in "pinned", "stream_ordered":
                self.assertEqual(total["kinds"][kind][name], stats["kinds"][kind][name], name)
        for name in "allocations", "frees", "failures", "peak_live_bytes", "live_bytes":
            self.assertEqual(replayed[name], total[name], name)
        for name, sizes in {
            "profile-2.folded": [48 * MIB, 13 * MIB, 2 * MIB, 4096],
            "profile-2.pprof": [48 * MIB, 8 * MIB, 2 * MIB, 5 * MIB, 4096],
        }.items():
            stacks = self.report(FIXTURES / name)["profile"]["stacks"]
            self.assertCountEqual([stack[0] for stack in stacks], sizes)

    def test_statistics_in_any_encoding(self):
        text = (FIXTURES / "stats-1.json").read_text().replace("node1", "nœud")
        for encoding in ["utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]:
            (self.folder / "stats").write_text(text, encoding=encoding, newline="\r\n")
            (process,) = self.report("stats")["ranks"]["processes"]
            host = "n\ufffdud" if encoding == "cp1252" else "nœud"
            self.assertEqual((process["host"], process["allocations"]), (host, 100))

    def test_other_kinds_are_summed_apart(self):
        killed = self.killed_process()
        ranks = self.report(killed, killed, FIXTURES / "stats-1.json")["ranks"]
        self.assertEqual(ranks["total"]["allocations"], 300)
        kinds = {kind: sums["allocations"] for kind, sums in ranks["total"]["kinds"].items()}
        self.assertEqual(kinds, {"stream_ordered": 14})
        self.assertEqual([p.get("ending") for p in ranks["processes"]], ["abrupt", "abrupt", None])

    def test_a_snapshot_plays_its_devices_in_the_order_of_time(self):
        charts = self.report(self.snapshot())["charts"]
        self.assertEqual(charts["microseconds"], [0, 0, 0, 20, 25, 30, 40, 40, 50, 60])

    def test_profile(self):
        for encoding in ["utf-8", "utf-16"]:
            profile = self.report(self.profile(PROFILE.replace("\n", " \r\n"), encoding=encoding))
            names, stacks = profile["profile"]["names"], profile["profile"]["stacks"]
            lines = [f"{';'.join(names[i] for i in frames)} {size}" for size, *frames in stacks]
            self.assertEqual(lines, [line for line in PROFILE.splitlines() if line])

    def test_a_pprof_file_gives_the_stacks_of_a_folded_one(self):
        def stacks(name):
            self.run_program(BUILD / "tests/process/profile/program", "peak", DEVALLOC_PROFILE=name)
            profile = self.report(name)["profile"]
            totals = collections.Counter()
            for size, *frames in profile["stacks"]:
                totals[tuple(profile["names"][i].split(" (")[0] for i in frames)] += size
            return totals

        self.assertEqual(stacks("a.pprof"), stacks("a.folded"))
        whole = (self.folder / "a.pprof").read_bytes()
        for damaged in [whole[:40], whole[:-8], whole[:99] + bytes([whole[99] ^ 1]) + whole[100:]]:
            (self.folder / "a.pprof").write_bytes(damaged)
            self.assertIn("damaged", self.refusal("report", "a.pprof", status=1))

    def test_the_first_pprof_format_still_opens(self):
        profile = self.report(FIXTURES / "profile-1.pprof")["profile"]
        self.assertEqual([stack[0] for stack in profile["stacks"]], [3000, 1000])

    def test_a_snapshots_holders(self):
        def called(name, depth=1):
            inner = {"name": "c10::allocate", "filename": "??", "line": 0}
            return {"frames": [inner, *[{"name": name, "filename": "a.py", "line": 3}] * depth]}

        trace = [
            event("alloc", 0, 500) | called("kept", 1200),
            event("alloc", MIB, 300) | called("size"),
            event("free_completed", 2 * MIB, 70) | called("freeing"),
            event("free_completed", MIB, 300) | called("freeing"),
            event("alloc", MIB, 100) | called("later"),
        ]
        before = segment(0, 8 * MIB, ("active_allocated", 512, 20))
        earlier, kept = f"forward ({FRAMES[0]['filename']}:7)", "kept (a.py:3)"
        expected = [(500, kept, 1200), (300, "size (a.py:3)", 1), (70, "[no stack recorded]", 1)]
        for data in pickles({"segments": [before], "device_traces": [trace]}).values():
            (self.folder / "snapshot").write_bytes(data)
            peak = self.report("snapshot")["holders"]["peak"]
            found = [(size, peak["names"][at[-1]], len(at)) for size, *at in peak["stacks"]]
            self.assertEqual(found, [*expected, (20, earlier, 1)])
            unfreed = [(row["cells"][0], row["line"]) for row in peak["sections"][2]["rows"]]
            self.assertEqual(
                unfreed, [("500 B", kept), ("100 B", "later (a.py:3)"), ("20 B", earlier)]
            )

    def test_files_are_told_apart_by_what_they_hold(self):
        titled = self.profile("Run 12\nAction,Pointer,Size\nallocate,1,5\n", "titled")
        stacks = self.profile("{lambda(Pointer, Size)#1} 5\n", "stacks.json")
        script = f'cat "$1" | "$0" report {titled} {stacks} - -o -'
        page = self.run_program("sh", "-c", script, COMMAND, FIXTURES / "stats-1.json").stdout
        for part in ['"trace":"titled"', '"files":["stacks.json"]', '"file":"standard input"']:
            self.assertIn(part, page)

    def test_bad_profiles_write_no_page(self):
        causes = {
            "main;f 5\r\n\r\nmain;g\r\n": "txt:3: expected a stack",
            "main 5\nmain -5\n": "txt:2: expected a stack",
            "main 5\nmain\0 5\n": "txt:2: expected a stack",
            f"main {2**63}\n": "below 2^63",
            "f;" * 4096 + "g 5": "limit of 4096",
        }
        for text, cause in causes.items():
            self.assertIn(cause, self.refusal("report", self.profile(text), status=1))
        os.truncate(self.folder / self.profile(), 256 * MIB + 1)
        self.assertIn("limit of 256", self.refusal("report", "profile.txt", status=1))
        self.assertEqual(os.listdir(self.folder), ["profile.txt"])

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
        self.report(self.small_trace(HOSTILE), "--arena-size=64M", page="small.html")
        self.report(self.long_trace(), "--strategy=tlsf", page="long.html")
        self.report(FIXTURES / "trace-1.csv", "--strategy=native", page="devices.html")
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
        self.assertIn("held 4.41 KiB", devices["points"][0][1]["tip"])
        self.assertIn("held 70.00 MiB", devices["switched"][0][1]["tip"])
        for text in ["</script>" + HOSTILE, "600.00 MiB", "rank2\t2\tpeak held", "simulated"]:
            self.assertIn(text, ranks["text"])

    def test_flame_graph(self):
        self.report(self.profile(), page="alone.html")
        self.report(
            self.profile(), self.profile(), self.small_trace(), *self.ranks(1), page="all.html"
        )
        self.report(self.profile("", "empty.folded"), page="empty.html")
        alone, together, empty = self.look_at("alone.html", "all.html", "empty.html")

        hostile = HOSTILE.replace(";", ":")
        top = [["all", 0, 100, 0], ["main", 0, 100, 1]]
        short = hostile.replace("img src=x onerror=document.write(1)", "...")
        callers = [[LOAD, 0, 90, 2], [short, 90, 10, 2]]
        leaves = [["cudaMalloc", 0, 90, 3], ["cudaMallocHost", 90, 10, 3]]
        self.assertEqual((alone["flame"], alone["images"]), (top + callers + leaves, 0))
        self.assertEqual(alone["tip"], f"{hostile}\n1.00 MiB (1,048,576 bytes)\n10.0% of the peak")
        self.assertEqual(alone["opened"], [*top, [short, 0, 100, 2], ["cudaMallocHost", 0, 100, 3]])
        self.assertEqual(alone["closed"], alone["flame"])
        for text in ["At the peak: 10.00 MiB live", "modèle\U0001f600"]:
            self.assertIn(text, alone["text"])

        self.assertEqual(together["flame"], alone["flame"])
        for text in ["2 profiles", "20.00 MiB live", "Strategies side by side", "Each process"]:
            self.assertIn(text, together["text"])
        self.assertIn("The profile is empty", empty["text"])

    def test_library_frames_are_folded_and_own_lines_lead(self):
        template = "at::empty<std::vector<float, std::allocator<float> > >(int)"
        outer = "<module> (train.py:9);forward (torch/nn/linear.py:4)"
        lines = f"{outer};leak (train.py:3);{template};cudaMalloc 700\n"
        lines += f"{outer};leak (train.py:3);other;cudaMalloc 100\n"
        lines += f"main;fill{template[9:]};cudaMalloc 200\n"
        freed = self.trace(("allocate", 1, 1), ("allocate", 2, MIB), ("free", 1, 0), ("free", 2, 0))
        self.report(freed, self.profile(lines))
        (page,) = self.look_at("report.html")
        self.assertRegex(page["text"], r"leak \(train.py:3\) +← +<module> \(train.py:9\)\s+800 B")
        self.assertLess(page["text"].index("At the peak"), page["text"].index("Live and held"))
        folded, unfolded = ({box[0] for box in page[view]} for view in ("flame", "unfolded"))
        self.assertEqual(folded - unfolded, {"[library frames]", "fill<...>(int)"})
        self.assertLess({template, "forward (torch/nn/linear.py:4)"}, unfolded - folded)
        self.assertEqual(page["text"].count(" to under "), 2)
        self.assertIn("frees all of its device memory. It records no other kind", page["text"])

    def test_each_ranks_lines_over_time(self):
        for rank, name in enumerate(["serve", "peak"]):
            settings = {"DEVALLOC_PROFILE": "rank%r.pprof", "RANK": rank, "DEVALLOC_STATS": "off"}
            self.run_program(BUILD / "tests/process/profile/program", name, **settings)
        self.report("rank0.pprof", "rank1.pprof", page="ranks.html")
        steps = [(n, "leak", MIB) for n in range(60)]
        self.report(self.save_steps([(0, "model", 16 * MIB), *steps]), page="steps.html")
        self.devalloc("report", "rank0.pprof", "--base=rank1.pprof", "--max-peak=+1%", status=3)
        ranks, steps, gate = self.look_at("ranks.html", "steps.html", "report.html")

        self.assertEqual(len(ranks["points"]), 2)
        self.assertRegex(
            ranks["text"],
            r"(?s)over time\s+rank 0.*still growing.*rank 1"
            r".*Still growing: 1 line.*← +leak .*rank 0\s+At the peak",
        )
        low, _, high = steps["points"][0]
        self.assertRegex(low["tip"], r"^23.6 s: 40.00 MiB live\n16.00 MiB at model")
        self.assertRegex(high["tip"], r"^53.1 s: 70.00 MiB live\n54.00 MiB at leak")
        self.assertEqual(high["colour"], "232,112,42,255")
        self.assertRegex(gate["text"], r"(?s)Limits: 1 exceeded.*Changes: .*Memory by line")

    def test_no_verdict_comes_from_less_reserved_than_live(self):
        trace = [event("segment_alloc", 0, MIB), event("alloc", 0, 64 * MIB)]
        (self.folder / "snapshot").write_bytes(pickle.dumps({"device_traces": [trace]}))
        self.report("snapshot")
        (page,) = self.look_at("report.html")
        self.assertIn("less reserved than live", page["text"])
        self.assertNotRegex(page["text"], r"nothing to gain|\(recorded\)|that PyTorch reserved")

    def test_snapshots_kinds_and_endings(self):
        self.report(self.snapshot(), page="snapshot.html")
        self.report(FIXTURES / "trace-kinds.csv", page="kinds.html")
        self.report(self.killed_process(), FIXTURES / "stats-1.json", page="killed.html")
        snapshot, kinds, killed = self.look_at("snapshot.html", "kinds.html", "killed.html")

        self.assertRegex(snapshot["text"], r"PyTorch \(recorded\)\t66.00 MiB\s+28.8%")
        self.assertIn("the 2 blocks from before", snapshot["text"])
        self.assertRegex(
            snapshot["text"], r"(?s)At the peak.*modèle.py:7.*at the snapshot.*modèle.py:7"
        )
        self.assertIn("live 3.00 MiB", kinds["points"][0][0]["tip"])
        self.assertIn("live 8.00 MiB", kinds["switched"][0][0]["tip"])
        for text in ["pinned\t2\t8.00 MiB", "managed held", "0x7d0000000000\t1\tmanaged\t2.00 MiB"]:
            self.assertIn(text, kinds["text"])
        for text in [
            "waiting in frees",
            "1 did not end normally",
            "abrupt",
            "stream-ordered\t7\t5.00 MiB\tnot pooled",
        ]:
            self.assertIn(text, killed["text"])


if __name__ == "__main__":
    unittest.main()
