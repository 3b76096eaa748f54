// Charts that run up through bytes, and the two that run across a trace's events.

const MARGIN = { left: 72, right: 10, top: 10, bottom: 38 };
const LEVELS = 20; // of a map cell, from "a" to "u"

const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();

function blend(from, to, share) {
  const channel = (hex, i) => parseInt(hex.substr(1 + 2 * i, 2), 16);
  const mixed = [0, 1, 2].map((i) => channel(from, i) * (1 - share) + channel(to, i) * share);
  return `rgb(${mixed.map(Math.round)})`;
}

function columnOf(trace, event) {
  const columns = trace.microseconds.length;
  return Math.min(columns - 1, Math.floor((event * columns) / trace.events));
}

function moment(trace, event) {
  const time = trace.timed ? `, ${duration(trace.microseconds[columnOf(trace, event)])}` : "";
  return `event ${count(Math.floor(event) + 1)}${time}`;
}

function eventAxis(trace) {
  const time = (event) => (event ? duration(trace.microseconds[columnOf(trace, event - 1)]) : "time");
  return {
    span: trace.events,
    labels: (event) => [event ? count(event) : "events", ...(trace.timed ? [time(event)] : [])],
  };
}

// An axis has its `span`, and gives the rows of `labels` for a tick.
function drawAxes(pen, axis, frame) {
  pen.font = "12px system-ui, sans-serif";
  const label = (text, x, y, align) => {
    Object.assign(pen, { fillStyle: colour("quiet"), textAlign: align });
    pen.fillText(text, x, y);
  };
  const byteStep = Math.max(1, 2 ** Math.ceil(Math.log2(frame.top / 7)));
  for (let bytes = 0; bytes <= frame.top; bytes += byteStep) {
    label(roundSize(bytes), MARGIN.left - 8, frame.y(bytes) + 4, "right");
    pen.fillStyle = colour("rule");
    pen.fillRect(MARGIN.left - 4, Math.round(frame.y(bytes)), frame.width + 4, 1);
  }
  const roughStep = Math.max(1, (110 * axis.span) / frame.width);
  const decade = 10 ** Math.floor(Math.log10(roughStep));
  const step = [1, 2, 5, 10].map((n) => n * decade).find((n) => n >= roughStep);
  for (let at = 0; at <= axis.span; at += step) {
    const x = frame.x(at);
    const align = !at ? "left" : x > frame.x(axis.span) - 30 ? "right" : "center";
    axis.labels(at).forEach((text, row) => label(text, x, frame.y(0) + 17 + 15 * row, align));
    pen.fillRect(Math.round(x), frame.y(0), 1, 4);
  }
}

function showTip(lines, pointer) {
  const tip = document.getElementById("tip");
  tip.hidden = !lines;
  if (!lines) return;
  tip.textContent = lines.join("\n");
  const beside = (at, extent, room) => (at + extent + 24 > room ? at - extent - 12 : at + 12);
  tip.style.left = `${Math.max(0, beside(pointer.clientX, tip.offsetWidth, innerWidth))}px`;
  tip.style.top = `${beside(pointer.clientY, tip.offsetHeight, innerHeight)}px`;
}

// `paint(pen, frame)` draws. `describe(at, bytes, frame)` gives the lines for a point.
// The canvas is blank until its draw() is called, once it is on the page.
function chart(axis, { title, height, top, paint, describe }) {
  const canvas = element("canvas", { style: `height: ${height}px`, role: "img", ariaLabel: title });
  const frame = { top, height: height - MARGIN.top - MARGIN.bottom };
  frame.x = (at) => MARGIN.left + (at / axis.span) * frame.width;
  frame.y = (bytes) => MARGIN.top + (1 - bytes / top) * frame.height;
  canvas.draw = () => {
    frame.width = Math.max(1, canvas.clientWidth - MARGIN.left - MARGIN.right);
    canvas.width = canvas.clientWidth * devicePixelRatio;
    canvas.height = height * devicePixelRatio;
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    drawAxes(pen, axis, frame);
    paint(pen, frame);
  };
  canvas.onpointerleave = () => showTip(null);
  canvas.onpointermove = (pointer) => {
    const box = canvas.getBoundingClientRect();
    const across = (pointer.clientX - box.left - MARGIN.left) / frame.width;
    const up = 1 - (pointer.clientY - box.top - MARGIN.top) / frame.height;
    const inside = across >= 0 && across < 1 && up >= 0 && up < 1;
    showTip(inside && describe(across * axis.span, up * top, frame), pointer);
  };
  return canvas;
}

function timeline(trace, view) {
  function area(pen, frame, values, fill, stroke) {
    const columnX = (column) => frame.x((column / values.length) * trace.events);
    pen.beginPath();
    values.forEach((bytes, column) => {
      pen.lineTo(columnX(column), frame.y(bytes));
      pen.lineTo(columnX(column + 1), frame.y(bytes));
    });
    Object.assign(pen, { fillStyle: colour(fill), strokeStyle: colour(stroke) });
    pen.stroke();
    pen.lineTo(columnX(values.length), frame.y(0));
    pen.lineTo(columnX(0), frame.y(0));
    pen.fill();
  }
  return chart(eventAxis(trace), {
    title: "Live and held memory over time",
    height: 280,
    top: 1.05 * largest([...view.held, view.reserved || 0]),
    paint(pen, frame) {
      area(pen, frame, view.held, "held", "edge");
      area(pen, frame, view.live, "live", "live");
      pen.fillStyle = colour("alert");
      if (view.reserved) pen.fillRect(MARGIN.left, frame.y(view.reserved), frame.width, 1.5);
    },
    describe(event) {
      const column = columnOf(trace, event);
      const [live, held] = [view.live[column], view.held[column]];
      return [moment(trace, event), `live ${size(live)}`, `held ${size(held)}`];
    },
  });
}

function describeBlock(trace, block) {
  const time = trace.timed ? `, ${duration(block.microseconds)}` : "";
  return [
    `${size(block.size)} (${counted(block.size, "byte")})`,
    `recorded at ${block.pointer}`,
    `allocated at event ${count(block.first + 1)}${time}`,
    block.last < trace.events ? `freed at event ${count(block.last + 1)}` : "never freed",
  ];
}

function addressMap(trace, view) {
  const blocks = trace.blocks.filter((block) => block.arena === view.arena);
  const columns = trace.microseconds.length;
  // Negative where nothing is held.
  const level = (column, row) => view.cells.charCodeAt(column * trace.rows + row) - 97;

  function paintCells(pen, frame) {
    const cells = element("canvas", { width: columns, height: trace.rows });
    const brush = cells.getContext("2d");
    const shades = Array.from({ length: LEVELS + 1 }, (_, i) =>
      blend(colour("held"), colour("live"), trace.everyBlock ? 0 : i / LEVELS));
    for (let column = 0; column < columns; column++) {
      for (let row = 0; row < trace.rows; row++) {
        if (level(column, row) < 0) continue;
        brush.fillStyle = shades[level(column, row)];
        brush.fillRect(column, trace.rows - 1 - row, 1, 1);
      }
    }
    pen.imageSmoothingEnabled = false;
    pen.drawImage(cells, MARGIN.left, MARGIN.top, frame.width, frame.height);
  }

  function paintBlocks(pen, frame) {
    const powers = trace.sizes.map((sizes) => sizes.power);
    const span = powers.at(-1) + 1 - powers[0];
    const [small, large, alert, page] = ["small", "large", "alert", "page"].map(colour);
    for (const block of blocks) {
      const [x, y] = [frame.x(block.first), frame.y(block.offset + block.size)];
      const [width, height] = [frame.x(block.last) - x, frame.y(block.offset) - y];
      if (!trace.everyBlock && width < 2) continue;
      const shade = blend(small, large, (Math.log2(block.size) - powers[0]) / span);
      pen.fillStyle = block.last < trace.events ? shade : alert;
      pen.fillRect(x, y, Math.max(width, 0.5), Math.max(height, 0.5));
      Object.assign(pen, { strokeStyle: page, lineWidth: 0.5 });
      if (width > 4 && height > 3) pen.strokeRect(x, y, width, height);
    }
  }

  function describe(event, bytes, frame) {
    const within = (events, reach) => (block) =>
      block.first - events <= event && event < block.last + events &&
      block.offset - reach <= bytes && bytes < block.offset + block.size + reach;
    // A block thinner than a pixel is found from beside it.
    const near = within(trace.events / frame.width, frame.top / frame.height);
    const block = blocks.find(within(0, 0)) ?? (trace.everyBlock && blocks.find(near));
    if (block) return describeBlock(trace, block);
    const here = level(columnOf(trace, event), Math.floor(bytes / view.row_bytes));
    const use = trace.everyBlock || !here ? "held, and free" : `up to ${5 * here}% live`;
    return [here < 0 ? "not held" : use, `offset ${size(Math.floor(bytes))}`, moment(trace, event)];
  }

  return chart(eventAxis(trace), {
    title: "Blocks by address over time",
    height: 520,
    top: view.row_bytes * trace.rows,
    paint(pen, frame) {
      paintCells(pen, frame);
      paintBlocks(pen, frame);
    },
    describe,
  });
}

function drawCharts() {
  document.querySelectorAll("main canvas").forEach((canvas) => canvas.draw());
}
