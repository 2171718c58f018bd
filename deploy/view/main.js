// Asks the server for news while the tab is visible, and keeps the map and the panels up to date.

import { WorldMap } from "./map.js";
import * as panels from "./panels.js";
import { Replay } from "./replay.js";
import { Sky } from "./sky.js";

const STATE_EVERY_MS = 1000;
const SKY_EVERY_MS = 2000;

async function get(name) {
  const response = await fetch(`${name}.json`);
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

async function poll(name, everyMs, take, failed = () => {}) {
  for (;;) {
    if (!document.hidden) await get(name).then(take, failed);
    await new Promise((resolve) => setTimeout(resolve, everyMs));
  }
}

const network = await get("network");
const sky = new Sky(network);
const replay = new Replay();
const map = new WorldMap(network, sky, replay);

panels.showNetwork(network);
get("land").then((coastlines) => map.setLand(coastlines));

// If the emulator is silent the satellites stand still, and the state says why.
poll("sky", SKY_EVERY_MS, (report) => {
  sky.take(report);
  panels.showSky(network, sky);
});

poll("state", STATE_EVERY_MS, (state) => {
  map.setMixes(state.pools, state.mean_delays_s);
  replay.take(state.message);
  panels.showState(network, state);
  panels.showMessage(network, replay.message);
}, panels.showSilence);

requestAnimationFrame(function frame(nowMs) {
  map.draw(nowMs);
  panels.showClock(sky, nowMs);
  requestAnimationFrame(frame);
});
