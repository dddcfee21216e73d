// Fetches the state, and fills in the header and the tables.

import { drawConvergence, drawSignal } from "./charts.js";
import { byId, count, figure, html, show, size } from "./elements.js";
import { drawGraph } from "./graph.js";

const PAUSE_MS = 600;
const cell = (text, kind = "") => html("td", { class: kind }, text ?? "");

function setText(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

function announce(kind, headline, remarks) {
  byId("headline").className = kind;
  setText("headline", headline);
  setText("notice", remarks.join("\n"));
  byId("notice").hidden = !remarks.length;
}

function headline({ job, present, size: expected, history, nodes }) {
  const last = history.at(-1);
  if (job) {
    const step = `${job.options.track ? "frame" : "iteration"} ${count(job.iteration)}`;
    return ["running", `${job.problem} by ${job.method}, ${step}`];
  }
  if (nodes.some((node) => node.state === "ended")) return [last.status, `ended: ${last.status}`];
  if (present === expected) return ["idle", last ? `idle, last job ${last.status}` : "idle"];
  if (present) return ["waiting", "waiting for nodes"];
  const hasAsked = nodes.some((node) => node.state === "unreachable");
  return hasAsked ? ["unreachable", "no node answers"] : ["faint", "asking the nodes"];
}

function drawHeader(state) {
  document.title = `${state.network} · dsrnode`;
  setText("network", state.network);
  const remarks = [
    ...state.links.filter((link) => link.state === "down").map((link) => link.trouble),
    ...state.nodes.filter((node) => node.state === "unreachable").map((node) => node.reason),
  ];
  const further = remarks.filter((remark) => !state.reason.includes(remark));
  announce(...headline(state), [state.reason, ...further].filter(Boolean));
  const { solved, skipped } = state.tracking ?? {};
  const figures = {
    ...(solved ? { "frames solved": count(solved), skipped: count(skipped) } : {}),
    nodes: `${state.present} of ${state.size}`,
    "links up": `${state.links.filter((link) => link.state === "up").length} of ${state.links.length}`,
    leader: state.leader ?? "none",
    sent: size(state.nodes.reduce((sum, node) => sum + (node.bytes_sent ?? 0), 0)),
  };
  show("figures", Object.entries(figures).map(([name, value]) =>
    html("div", {}, html("dt", {}, name), html("dd", {}, value))));
}

function drawTraffic({ nodes }) {
  const most = Math.max(1, ...nodes.map((node) => node.bytes_sent ?? 0));
  show("nodes", nodes.map((node) => {
    const bar = html("div", {});
    bar.style.width = `${Math.round((100 * (node.bytes_sent ?? 0)) / most)}%`;
    return html(
      "tr", {},
      cell(node.name), cell(node.state, node.state),
      cell(node.data?.shape.map(count).join(" × "), "faint"),
      cell(bar, "bar"), cell(size(node.bytes_sent), "number"),
    );
  }));
}

function drawJobs({ history, job: running, waiting }) {
  const remark = (text) => html("tr", {}, html("td", { class: "remark", colspan: 10 }, text));
  const present = [
    ...[...waiting].reverse().map((job) => ({ ...job, status: "waiting" })),
    ...(running ? [{ ...running, ...running.measures, status: "running", iterations: running.iteration }] : []),
  ];
  const rows = [...present, ...[...history].reverse()].flatMap((job) => {
    const numbers = [
      count(job.iterations), count(job.nonzeros), figure(job.residual), figure(job.gap),
      size(job.bytes_sent), figure(job.seconds?.solve),
    ];
    const row = html(
      "tr", { class: "job" },
      cell(job.id, "faint"), cell(job.status, job.status), cell(job.problem), cell(job.method),
      ...numbers.map((text) => cell(text, "number")),
    );
    return [row, ...[job.origin, job.reason].filter(Boolean).map(remark)];
  });
  show("jobs", rows.length ? rows : [remark("None yet")]);
}

async function fetchState() {
  try {
    return await (await fetch("state.json", { signal: AbortSignal.timeout(15000) })).json();
  } catch {
    return null;
  }
}

let lastEstimate = {};

// After a fault another node may speak for the network, and its x comes only with its next status.
function keepEstimate(state) {
  if (state.signal) lastEstimate = { signal: state.signal, trace: state.trace };
  else if (state.tracking?.solved) Object.assign(state, lastEstimate);
}

async function refresh() {
  const state = document.hidden ? undefined : await fetchState();
  setTimeout(refresh, PAUSE_MS);
  if (state === undefined) return;
  document.body.classList.toggle("stale", !state);
  if (!state) {
    announce("unreachable", "disconnected", ["The live view has stopped. This is the last it showed."]);
    return;
  }
  keepEstimate(state);
  for (const draw of [drawHeader, drawGraph, drawConvergence, drawSignal, drawTraffic, drawJobs]) {
    draw(state);
  }
}

refresh();
