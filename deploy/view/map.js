// The map, in three layers that are each drawn only when they would look different:
// the land once, the sky when satellites have moved visibly, and the marks while a chunk travels.

import { colour, Layer } from "./layer.js";
import { between } from "./sky.js";

const ORBIT_DEG_PER_S = 0.07; // No satellite is faster.
const VISIBLE_PX = 0.08;
const CROWD = 700; // With more satellites than this, dots shrink and links fade.
const LINKS_PER_MS = 60; // A crowded sky is redrawn less often, to leave the frames to the rest.
const MOST_LABELS = 12;
const REACH_PX = 12;

export class WorldMap {
  #land = new Layer("land");
  #orbits = new Layer("sky");
  #marks = new Layer("marks");
  #coastlines = [];
  #pools = {};
  #meanDelaysS = {};
  #pointed = -1;
  #drawn = null;
  #marksStale = true;

  constructor(network, sky, replay) {
    Object.assign(this, { network, sky, replay });
    this.scale = Math.min(1, Math.sqrt(CROWD / network.satellites));
    const element = document.getElementById("map");
    new ResizeObserver(() => this.#resize()).observe(element);
    element.addEventListener("pointermove", (event) => this.#point(event.offsetX, event.offsetY));
    element.addEventListener("pointerleave", () => this.#point(NaN, NaN));
    this.#resize();
  }

  setLand(coastlines) {
    this.#coastlines = coastlines;
    this.#drawLand();
  }

  setMixes(pools, meanDelaysS) {
    this.#meanDelaysS = meanDelaysS;
    this.#pools = pools;
    this.#marksStale = true;
  }

  draw(nowMs) {
    if (this.sky.edition && this.#skyIsDue(nowMs)) {
      this.#drawn = { nowMs, timeS: this.sky.timeS(nowMs), edition: this.sky.edition };
      this.sky.moveTo(this.#drawn.timeS);
      this.#drawSky();
      this.#marksStale = true;
    }
    const playing = this.replay.playing(nowMs);
    if (this.#marksStale || playing) this.#drawMarks(nowMs);
    this.#marksStale = playing;
  }

  #resize() {
    for (const layer of [this.#land, this.#orbits, this.#marks]) layer.resize();
    this.#drawLand();
    this.#drawn = null;
    this.#marksStale = true;
  }

  #skyIsDue(nowMs) {
    const [sky, drawn] = [this.sky, this.#drawn];
    if (!drawn) return true;
    if (nowMs - drawn.nowMs < sky.links.length / 2 / LINKS_PER_MS) return false;
    const movedDeg = Math.abs(sky.timeS(nowMs) - drawn.timeS) * ORBIT_DEG_PER_S;
    return sky.edition !== drawn.edition || movedDeg * this.#orbits.pxPerDeg > VISIBLE_PX / this.scale;
  }

  #drawLand() {
    const [layer, pen] = [this.#land, this.#land.pen];
    layer.clear();
    layer.stroke(colour("coast"), 1, 1, () => {
      for (const line of this.#coastlines) {
        // Antarctica's coast runs from one edge of the map to the other: close it over the pole.
        const [west, east] = [line[0][0], line.at(-1)[0]];
        const outline = Math.abs(east - west) > 180 ? [...line, [east, -91], [west, -91]] : line;
        outline.forEach(([lon, lat], at) => pen[at ? "lineTo" : "moveTo"](layer.x(lon), layer.y(lat)));
      }
    });
    pen.fillStyle = colour("land");
    pen.fill("evenodd");
  }

  #drawSky() {
    const [layer, { places, links, cutLinks, satellites }] = [this.#orbits, this.sky];
    // A stroke for each link: one path of thousands is far slower to rasterise.
    const strokeEach = (pairs, style, alpha, wanted) => {
      Object.assign(layer.pen, { strokeStyle: style, lineWidth: 0.9 / devicePixelRatio, globalAlpha: alpha });
      for (let at = 0; at < pairs.length; at += 2) {
        if (!wanted(pairs[at + 1])) continue;
        layer.pen.beginPath();
        layer.arc(places[pairs[at]], places[pairs[at + 1]]);
        layer.pen.stroke();
      }
    };
    layer.clear();
    strokeEach(links, colour("link"), 0.42 * this.scale, (node) => node < satellites);
    strokeEach(links, colour("good"), 0.7 * Math.sqrt(this.scale), (node) => node >= satellites);
    strokeEach(cutLinks, colour("bad"), 0.9, () => true);
    const size = Math.max(1.2, 2.6 * this.scale);
    Object.assign(layer.pen, { fillStyle: colour("satellite"), globalAlpha: 0.4 + 0.45 * this.scale });
    for (let node = 0; node < satellites; node++) {
      const [lon, lat] = places[node];
      layer.pen.fillRect(layer.x(lon) - size / 2, layer.y(lat) - size / 2, size, size);
    }
  }

  #drawMarks(nowMs) {
    const [layer, { places }] = [this.#marks, this.sky];
    layer.clear();
    for (const [node, size] of Object.entries(this.#pools)) {
      const radius = Math.min(9, 1.2 + 1.7 * Math.sqrt(size));
      if (size) layer.fill(colour("pool"), 0.85, () => layer.circle(places[node], radius));
    }
    const progress = this.replay.progress(nowMs);
    for (const chunk of progress) this.#drawChunk(chunk);
    this.#drawSites(progress.flatMap(({ stops, parkedAt }) => [stops[0].node, parkedAt, stops.at(-1).node]));
    this.#drawPointed();
  }

  #drawPointed() {
    const [layer, node, caption] = [this.#marks, this.#pointed, document.getElementById("pointed")];
    caption.hidden = node < 0;
    if (node < 0) return;
    const pool = node < this.network.satellites ? `, ${this.#pools[node] ?? 0} in its pool` : "";
    const meanS = this.#meanDelaysS[node];
    const delay = meanS ? `, mean delay ${Math.round(1000 * meanS)} ms` : "";
    caption.textContent = `${this.network.names[node]} (node ${node})${pool}${delay}`;
    layer.stroke(colour("text"), 1.5, 1, () => layer.circle(this.sky.places[node], 8));
  }

  #drawChunk({ stops, reached, next, share, fate, parkedAt, colour: own }) {
    const [layer, { places }] = [this.#marks, this.sky];
    // The way ahead shows faintly, since a newer message may cut the replay short.
    layer.stroke(own, 1, 0.4, () => {
      for (let at = Math.max(reached.length, 1); at < stops.length; at++) {
        layer.arc(places[stops[at - 1].node], places[stops[at].node]);
      }
    });
    if (!reached.length) return;
    const way = reached.map((stop) => places[stop.node]);
    if (next) way.push(between(way.at(-1), places[next.node], share));
    layer.pen.lineCap = "round";
    for (let at = 1; at < way.length; at++) {
      layer.stroke(own, 2, 1, () => layer.arc(way[at - 1], way[at]));
    }
    for (const stop of reached.filter((each) => each.mix)) {
      layer.fill(colour("sea"), 0.9, () => layer.circle(places[stop.node], 6));
      layer.stroke(own, 2, 1, () => layer.circle(places[stop.node], 6));
    }
    if (reached.slice(1).some((stop) => stop.node === parkedAt)) {
      const [x, y] = [layer.x(places[parkedAt][0]), layer.y(places[parkedAt][1])];
      layer.stroke(own, 2, 1, () => layer.pen.rect(x - 10, y - 10, 20, 20));
    }
    if (next || fate === "travelling" || fate === "parked") {
      layer.fill(own, 0.3, () => layer.circle(way.at(-1), 11));
      layer.fill(own, 1, () => layer.circle(way.at(-1), 4.5));
    } else if (fate === "lost") {
      layer.label("lost", way.at(-1), colour("bad"));
      layer.fill(colour("bad"), 1, () => layer.circle(way.at(-1), 4.5));
    }
  }

  /** Of many sites, only those at the ends of the message are named. */
  #drawSites(ends) {
    const [layer, { names, satellites, sites }] = [this.#marks, this.network];
    for (let node = satellites; node < names.length; node++) {
      const place = this.sky.places[node];
      const [x, y] = [layer.x(place[0]), layer.y(place[1])];
      layer.fill(colour("good"), 1, () => {
        for (const [dx, dy] of [[0, -6], [6, 0], [0, 6], [-6, 0]]) layer.pen.lineTo(x + dx, y + dy);
      });
      if (sites.length <= MOST_LABELS || ends.includes(node)) {
        layer.label(names[node], place, colour("text"));
      }
    }
  }

  #point(x, y) {
    const layer = this.#marks;
    let [nearest, nearestPx] = [-1, REACH_PX];
    this.sky.places.forEach(([lon, lat], node) => {
      const px = Math.hypot(layer.x(lon) - x, layer.y(lat) - y);
      if (px < nearestPx) [nearest, nearestPx] = [node, px];
    });
    this.#pointed = nearest;
    this.#marksStale = true;
  }
}
