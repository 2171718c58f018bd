// The text around the map. Names come from users' files, so all of it goes in as text nodes.

import { colour } from "./layer.js";
import { CHUNK_COLOURS, SLOWER } from "./replay.js";

const HISTORY = 60;
const RATE_OVER = 5;
const POOLS_SHOWN = 3;
const DROPS_SHOWN = 6;
const STALE_S = 6; // While a daemon is silent, a round of questions takes about half as long.

const whole = (number) => Math.round(number).toLocaleString("en");
const percent = (share) => `${(100 * share).toFixed(1)}%`;
const count = (number, noun) => `${whole(number)} ${noun}${number === 1 ? "" : "s"}`;
const duration = (seconds) => (seconds < 120 ? `${whole(seconds)} s` : `${whole(seconds / 60)} min`);
const milliseconds = (seconds) => `${whole(1000 * seconds)} ms`;

/** Each figure: its title, what it means, its value from a state and an earlier one, its format. */
const FIGURES = [
  ["Sent a second", "Packets from all providers, real and cover", rate("provider", "packets_sent"), whole],
  ["Mixed a second", "Packets that mixes unwrapped", rate("mixnode", "mixed"), whole],
  ["In pools", "Packets that mixes are holding", (now) => Object.values(now.pools).reduce((a, b) => a + b, 0), whole],
  ["PIR answer", "The directory's latest answer, its wait included", (now) => now.gauges.pir_answer_s, milliseconds],
  ["Loss per link", "As daemons estimate it", (now) => now.gauges.link_loss, percent],
  ["Loss per path", "As providers estimate it from what comes back", (now) => now.gauges.path_loss, percent],
].map(([title, meaning, measure, format]) => ({ title, meaning, measure, format, history: [] }));

const states = [];
let answeredMs = NaN;
let silent = false;

function rate(role, name) {
  return (now, before) => {
    const gained = now.counters[role]?.[name] - before.counters[role]?.[name];
    const tookS = now.time_s - before.time_s; // Negative if the clock was set back.
    return gained >= 0 && tookS > 0 ? gained / tookS : NaN; // A restart counts from 0.
  };
}

export function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

/** Replacing text would undo a selection, so a panel stands still while it holds one. */
function replace(target, ...children) {
  const [panel, selection] = [target.closest("section") ?? target, getSelection()];
  const selected = !selection.isCollapsed && selection.getRangeAt(0).intersectsNode(panel);
  if (panel.classList.toggle("paused", selected)) return;
  const fresh = target.cloneNode();
  fresh.append(...children);
  if (!fresh.isEqualNode(target)) target.replaceChildren(...fresh.childNodes);
}

export function fill(id, ...children) {
  replace(document.getElementById(id), ...children);
}

/** Never paused: it says whether the rest can be believed. */
function showHealth(level, text) {
  const health = Object.assign(document.getElementById("health"), { className: level });
  if (health.textContent !== text) health.textContent = text;
}

function showList(id, items) {
  fill(id, ...(items.length ? items : [element("li", "quiet", "None")]));
}

function showCounts(id, counts) {
  const cells = counts.flatMap(([name, number]) => [element("dt", "", name), element("dd", "", whole(number))]);
  fill(id, ...(cells.length ? cells : [element("dt", "quiet", "None")]));
}

function drawHistory(canvas, history) {
  const pen = Object.assign(canvas, { width: 256, height: 36 }).getContext("2d");
  const highest = Math.max(...history.filter(Number.isFinite)) || 1;
  const step = canvas.width / Math.max(history.length - 1, 1);
  history.forEach((value, at) => pen.lineTo(at * step, 33 - (30 * value) / highest));
  Object.assign(pen, { strokeStyle: colour("link"), lineWidth: 3, lineJoin: "round" }).stroke();
}

function showFigures(state) {
  if (states.push(state) > RATE_OVER) states.shift();
  for (const { measure, format, history, number, chart } of FIGURES) {
    const value = measure(state, states[0]);
    if (history.push(value) > HISTORY) history.shift();
    replace(number, Number.isFinite(value) ? format(value) : "–");
    drawHistory(chart, history);
  }
}

export function showNetwork(network) {
  document.getElementById("tracing").hidden = !network.trace;
  if (!network.trace) fill("chunks", element("p", "quiet", "Paths are not recorded: testbed.trace is off."));
  fill("figures", ...FIGURES.map((figure) => {
    Object.assign(figure, { number: element("span", "", "–"), chart: element("canvas", "") });
    const parts = [element("dt", "", figure.title), element("dd", "", figure.number, figure.chart)];
    return Object.assign(element("div", "", ...parts), { title: figure.meaning });
  }));
}

export function showSky({ satellites, sites }, { linkCount }) {
  fill("census", [count(satellites, "satellite"), count(linkCount, "link"), count(sites.length, "provider")].join(" · "));
}

export function showClock(sky, nowMs) {
  if (!sky.edition) return;
  const time = new Date(1000 * sky.timeS(nowMs)).toISOString().slice(0, 19).replace("T", " ");
  fill("clock", `${time} UTC, emulated${sky.speed === 1 ? "" : ` at ${sky.speed}×`}`);
}

export function showState({ names }, state) {
  const { ready, daemons, findings, faults } = state;
  const level = ready < daemons ? "bad" : findings.length ? "warning" : "good";
  [answeredMs, silent] = [Date.now(), false];
  showAge();
  showHealth(level, `${ready} of ${daemons} daemons ready`);
  showFigures(state);
  showList("findings", [
    ...findings.map((text) => element("li", "bad", text)),
    ...faults.map((text) => element("li", "warning", text)),
  ]);
  const pools = Object.entries(state.pools).filter(([, size]) => size).sort((a, b) => b[1] - a[1]);
  showCounts("pools", pools.slice(0, POOLS_SHOWN).map(([node, size]) => [names[node], size]));
  const delays = Object.entries(state.mean_delays_s).sort((a, b) => b[1] - a[1]);
  const extremes = delays[0]?.[1] === delays.at(-1)?.[1] ? [] : [delays[0], delays.at(-1)];
  document.getElementById("by-rule").hidden = !extremes.length;
  showCounts("delays", extremes.map(([node, meanS]) => [names[node], 1000 * meanS]));
  showList("drops", state.drops_in_words.slice(0, DROPS_SHOWN).map((text) => element("li", "", text)));
}

export function showSilence() {
  silent = true;
  showAge();
}

/** Greys the page while its figures are old, and says how old. */
export function showAge() {
  const ageS = (Date.now() - answeredMs) / 1000;
  if (!document.body.classList.toggle("stale", silent || ageS > STALE_S)) return;
  const age = Number.isNaN(ageS) ? "" : ` Figures are ${duration(ageS)} old.`;
  showHealth(silent ? "bad" : "warning", `${silent ? "No answer: is the testbed up?" : "Waiting for an answer."}${age}`);
}

export function showMessage({ names, satellites, trace }, message) {
  if (!trace) return;
  if (!message?.chunks.length) {
    const text = message ? `It left ${duration(message.age_s)} ago, and is too old to show.` : "None has travelled yet.";
    fill("caption");
    fill("chunks", element("p", "quiet", text));
    return;
  }
  const arrived = message.chunks.find((chunk) => chunk.fate === "arrived");
  const to = arrived ? ` to ${names[arrived.stops.at(-1).node]}` : "";
  fill("caption", `from ${names[message.chunks[0].stops[0].node]}${to}, ${duration(Math.max(message.age_s, 0))} ago, drawn ${SLOWER} times slower`);
  const striped = message.chunks.some((chunk) => chunk.stripe);
  fill("chunks", ...message.chunks.map(({ number, stripe, fate, stops, parked_at: parkedAt }, at) => {
    const name = element("b", "", `chunk\u00a0${striped ? `${stripe}.` : ""}${number}`);
    name.style.color = CHUNK_COLOURS[at];
    const mixes = stops.filter((stop) => stop.mix).map((stop) => names[stop.node]);
    const parking = parkedAt === null ? [] : [element("span", "quiet", "parked at "), `${names[parkedAt]}, `];
    const tookS = stops.at(-1).time_s - stops[0].time_s;
    return element(
      "li", "", name,
      element("span", "", count(stops.filter((stop) => stop.node < satellites).length, "satellite")),
      element("span", "", ...parking, element("span", "quiet", "mixed at "), mixes.join(" → ") || "none so far"),
      element("span", "quiet", fate === "arrived" ? `${parking.length ? "picked up" : "arrived"} in ${tookS.toFixed(2)} s` : fate),
    );
  }));
}
