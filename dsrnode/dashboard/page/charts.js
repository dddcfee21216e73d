// Convergence, and the signal.

import { byId, count, figure, html, show, svg } from "./elements.js";

const LEFT = 42, RIGHT = 388, TOP = 10, BOTTOM = 282;
const COLOURS = 5;
// These would stretch the logarithmic axis, so they are only listed.
const COUNTS = ["nonzeros", "moved", "outer", "sums", "repeats", "batches"];
const TRAIL = 36; // earlier estimates of a standing job, which fade on the picture
const NIGHT = [11, 16, 38], POSITIVE = [[95, 155, 224], [255, 246, 213]];
const NEGATIVE = [[205, 80, 95], [255, 200, 190]];
const SENSOR_UP = "#46d39a", SENSOR_DOWN = "#ff4f60";

function ticks(least, most) {
  const rough = (most - least) / 7, unit = 10 ** Math.max(0, Math.floor(Math.log10(rough)));
  const step = unit * [1, 2, 5, 10].find((factor) => unit * factor >= rough);
  const values = [];
  for (let value = Math.ceil(least / step) * step; value <= most; value += step) values.push(value);
  return values;
}

export function drawConvergence({ trace, tracking }) {
  const names = new Set(["gap", ...trace.flatMap(Object.keys)]);
  for (const name of ["iteration", ...COUNTS]) names.delete(name);
  const series = [...names]
    .map((name) => ({ name, rows: trace.filter((row) => row[name] > 0) }))
    .filter(({ rows }) => rows.length)
    .slice(0, COLOURS);
  const latest = trace.at(-1) ?? {};
  show("measures", [
    ...series.map(({ name, rows }, at) =>
      html("li", { class: `series-${at}` }, `${name} ${figure(rows.at(-1)[name])}`)),
    ...COUNTS.filter((name) => name in latest).map((name) =>
      html("li", { class: "count" }, `${name} ${count(latest[name])}`)),
  ]);
  if (!series.length) {
    show("convergence", [svg("text", { x: 200, y: 160 }, "No iterations to show")]);
    return;
  }
  const powers = series.flatMap(({ name, rows }) => rows.map((row) => Math.log10(row[name])));
  const low = Math.floor(Math.min(...powers));
  const high = Math.max(low + 1, Math.ceil(Math.max(...powers)));
  const iterations = trace.map((row) => row.iteration);
  const first = Math.min(...iterations), last = Math.max(first + 1, ...iterations);
  const x = (iteration) => LEFT + ((RIGHT - LEFT) * (iteration - first)) / (last - first);
  const y = (power) => BOTTOM - ((BOTTOM - TOP) * (power - low)) / (high - low);
  const lines = series.map(({ name, rows }, at) => {
    const points = rows.map((row) => [x(row.iteration), y(Math.log10(row[name]))]);
    const marked = points.length > 30 ? points.slice(-1) : points;
    const dots = marked.map(([cx, cy]) => svg("circle", { cx, cy, r: 3 }));
    const group = { class: `series-${at}`, "data-measure": name };
    return svg("g", group, svg("polyline", { points: points.join(" ") }), ...dots);
  });
  show("convergence", [
    ...ticks(low, high).flatMap((power) => [
      svg("line", { class: "grid", x1: LEFT, x2: RIGHT, y1: y(power), y2: y(power) }),
      svg("text", { class: "end", x: LEFT - 8, y: y(power) }, power ? `1e${power}` : "1"),
    ]),
    ...ticks(first, last).map((value) => svg("text", { x: x(value), y: BOTTOM + 14 }, count(value))),
    svg("text", { x: (LEFT + RIGHT) / 2, y: BOTTOM + 31 }, tracking?.solved ? "frame" : "iteration"),
    ...lines,
  ]);
}

function colour(level) {
  const stops = [NIGHT, ...(level < 0 ? NEGATIVE : POSITIVE)], place = 2 * Math.abs(level);
  const from = Math.min(1, Math.floor(place));
  return `rgb(${stops[from].map((part, at) => part + (stops[from + 1][at] - part) * (place - from))})`;
}

let trail = [];

function drawPicture(pen, { signal, shape: [rows, columns], tracking, sensors, nodes }, peak) {
  const { width, height } = pen.canvas, side = Math.min(width / columns, height / rows);
  const left = (width - side * columns) / 2, top = (height - side * rows) / 2;
  pen.fillStyle = colour(0);
  pen.fillRect(left, top, side * columns, side * rows);
  const frame = tracking?.frame ?? null;
  const earlier = trail.filter((each) => frame !== null && each.frame < frame).slice(-TRAIL);
  trail = [...earlier, { frame, signal, peak }];
  trail.forEach((each, order) => {
    const age = trail.length - 1 - order;
    pen.globalAlpha = age ? 0.5 * (1 - age / (TRAIL + 1)) : 1;
    each.signal.at.forEach((entry, at) => {
      const x = left + side * (entry % columns), y = top + side * Math.floor(entry / columns);
      pen.fillStyle = colour(each.signal.values[at] / each.peak);
      pen.fillRect(Math.floor(x), Math.floor(y), Math.ceil(side), Math.ceil(side));
    });
  });
  for (const node of nodes) {
    pen.fillStyle = node.state === "unreachable" ? SENSOR_DOWN : SENSOR_UP;
    for (const [row, column] of sensors[node.name] ?? []) {
      pen.beginPath();
      pen.arc(left + side * column, top + side * row, 4, 0, 2 * Math.PI);
      pen.fill();
    }
  }
}

function drawStems(pen, signal, peak) {
  const { width, height } = pen.canvas, theme = getComputedStyle(pen.canvas);
  const x = (entry) => 12 + ((width - 24) * (entry + 0.5)) / signal.length;
  const middle = height / 2, radius = signal.at.length > 300 ? 2 : 6;
  pen.fillStyle = theme.getPropertyValue("--faint");
  pen.fillRect(0, middle - 1, width, 2);
  pen.fillStyle = theme.getPropertyValue("--blue");
  signal.at.forEach((entry, at) => {
    const rise = ((middle - 20) * signal.values[at]) / peak;
    pen.fillRect(x(entry) - 1, middle, 2, -rise);
    pen.beginPath();
    pen.arc(x(entry), middle - rise, radius, 0, 2 * Math.PI);
    pen.fill();
  });
}

export function drawSignal(state) {
  const { signal, shape, sensors } = state;
  const pen = byId("signal").getContext("2d"), caption = byId("signal-caption");
  pen.clearRect(0, 0, pen.canvas.width, pen.canvas.height);
  if (!signal) {
    caption.textContent = "No x to show";
    return;
  }
  const peak = signal.values.reduce((most, value) => Math.max(most, Math.abs(value)), 0);
  const fits = shape && shape[0] * shape[1] === signal.length;
  if (fits) drawPicture(pen, state, peak || 1);
  else drawStems(pen, signal, peak || 1);
  caption.textContent =
    `${count(signal.at.length)} nonzeros in ${signal.is_cut ? "the first " : ""}` +
    `${count(signal.length)} entries, largest ${figure(peak)}` +
    (shape && !fits ? `; that is not ${shape.join(" × ")}` : "") +
    (Object.keys(sensors).length ? "; dots are sensors" : "");
}
