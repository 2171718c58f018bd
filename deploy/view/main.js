// Keeps the map and the panels up to date with the server's news.

import { showChains, showDesign } from "./design.js";
import { WorldMap } from "./map.js";
import * as panels from "./panels.js";
import { Replay } from "./replay.js";
import { obtain, poll } from "./server.js";
import { Sky } from "./sky.js";

const STATE_EVERY_MS = 1000;
const SKY_EVERY_MS = 2000;
const AGE_EVERY_MS = 500;

const network = await obtain("network", panels.showSilence);
const sky = new Sky(network);
const replay = new Replay();
const map = new WorldMap(network, sky, replay);

panels.showNetwork(network);
showDesign(network);
obtain("land").then((coastlines) => map.setLand(coastlines));

// If the emulator is silent the satellites stand still, and the state says why.
poll("sky", SKY_EVERY_MS, (report) => {
  sky.take(report);
  panels.showSky(network, sky);
});

poll("state", STATE_EVERY_MS, (state) => {
  map.setMixes(state.pools, state.mean_delays_s);
  replay.take(state.message);
  panels.showState(network, state);
  showChains(network, state);
  panels.showMessage(network, replay.message);
}, panels.showSilence);

setInterval(panels.showAge, AGE_EVERY_MS);

requestAnimationFrame(function frame(nowMs) {
  map.draw(nowMs);
  panels.showClock(sky, nowMs);
  requestAnimationFrame(frame);
});
