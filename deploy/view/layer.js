// One canvas of the map, drawn on in longitude and latitude. Places are [lon, lat] in degrees.

import { between } from "./sky.js";

const STRAIGHT_DEG = 12; // A line that spans more longitude than this is bent into a great circle.
const LABEL_GAP_PX = 11;
const LABEL_HEIGHT_PX = 12;
const MARGIN_PX = 3;

const style = getComputedStyle(document.documentElement);
const colours = {};
export const colour = (name) => (colours[name] ??= style.getPropertyValue(`--${name}`));

export class Layer {
  constructor(id) {
    this.canvas = document.getElementById(id);
    this.pen = this.canvas.getContext("2d");
  }

  resize() {
    this.width = this.canvas.clientWidth;
    this.pxPerDeg = this.width / 360;
    this.canvas.width = this.width * devicePixelRatio;
    this.canvas.height = (this.width / 2) * devicePixelRatio;
    this.pen.scale(devicePixelRatio, devicePixelRatio);
  }

  clear() {
    this.pen.clearRect(0, 0, this.width, this.width / 2);
  }

  x(lon) {
    return (lon + 180) * this.pxPerDeg;
  }

  y(lat) {
    return (90 - lat) * this.pxPerDeg;
  }

  /** Strokes whatever `trace` adds to the path. */
  stroke(style, width, alpha, trace) {
    Object.assign(this.pen, { strokeStyle: style, lineWidth: width, globalAlpha: alpha });
    this.pen.beginPath();
    trace();
    this.pen.stroke();
  }

  fill(style, alpha, trace) {
    Object.assign(this.pen, { fillStyle: style, globalAlpha: alpha });
    this.pen.beginPath();
    trace();
    this.pen.fill();
  }

  circle([lon, lat], radius) {
    this.pen.moveTo(this.x(lon) + radius, this.y(lat));
    this.pen.arc(this.x(lon), this.y(lat), radius, 0, 2 * Math.PI);
  }

  segment(lonA, latA, lonB, latB) {
    this.pen.moveTo(this.x(lonA), this.y(latA));
    this.pen.lineTo(this.x(lonB), this.y(latB));
  }

  /** The short way from `a` to `b`, leaving the map on both sides if that crosses the date line. */
  arc(a, b, halvings = 4) {
    const jump = 360 * Math.round((b[0] - a[0]) / 360);
    if (halvings && Math.abs(b[0] - jump - a[0]) > STRAIGHT_DEG) {
      const middle = between(a, b, 0.5);
      this.arc(a, middle, halvings - 1);
      this.arc(middle, b, halvings - 1);
      return;
    }
    this.segment(a[0], a[1], b[0] - jump, b[1]);
    if (jump) this.segment(a[0] + jump, a[1], b[0], b[1]);
  }

  /** To the right of a place if it fits, else to the left, and never over an edge of the map. */
  label(text, [lon, lat], style) {
    Object.assign(this.pen, {
      font: `600 ${LABEL_HEIGHT_PX}px system-ui, sans-serif`,
      fillStyle: style, strokeStyle: colour("sea"), lineWidth: 4, lineJoin: "round", globalAlpha: 1,
    });
    const width = Math.min(this.pen.measureText(text).width, this.width - 2 * MARGIN_PX);
    let x = this.x(lon) + LABEL_GAP_PX;
    if (x + width > this.width - MARGIN_PX) x = Math.max(this.x(lon) - LABEL_GAP_PX - width, MARGIN_PX);
    const baseline = Math.max(this.y(lat) + LABEL_HEIGHT_PX / 3, LABEL_HEIGHT_PX);
    const y = Math.min(baseline, this.width / 2 - MARGIN_PX);
    this.pen.strokeText(text, x, y, width);
    this.pen.fillText(text, x, y, width);
  }
}
