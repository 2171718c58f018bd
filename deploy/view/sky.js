// Where every node is at any moment, between two sets of positions from the emulator.

const RADIAN = Math.PI / 180;

function unpack(base64, Kind) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  return new Kind(bytes.buffer);
}

function toVector(lon, lat) {
  const across = Math.cos(lat * RADIAN);
  return [across * Math.cos(lon * RADIAN), across * Math.sin(lon * RADIAN), Math.sin(lat * RADIAN)];
}

/** The [lon, lat] a share of the way along a great circle, so poles and the date line are no case. */
export function between(from, to, share) {
  const [a, b] = [toVector(from[0], from[1]), toVector(to[0], to[1])];
  const [x, y, z] = a.map((start, axis) => start + share * (b[axis] - start));
  return [Math.atan2(y, x) / RADIAN, Math.atan2(z, Math.sqrt(x * x + y * y)) / RADIAN];
}

export class Sky {
  links = [];
  cutLinks = [];
  /** Counts reports, so that the map can tell when there is a new one. */
  edition = 0;

  constructor(network) {
    this.satellites = network.satellites;
    this.places = network.names.map(() => [NaN, NaN]);
    network.sites.forEach(([lat, lon], at) => (this.places[this.satellites + at] = [lon, lat]));
  }

  /** `report` is a `Sky` of orbitmix/protocol, as an array. */
  take([nowS, speed, firstS, lastS, first, last, linkCount, links, cutLinks, firstSites = "", lastSites = ""]) {
    Object.assign(this, { nowS, speed, firstS, lastS, linkCount, takenMs: performance.now() });
    this.first = [...unpack(first, Float32Array), ...unpack(firstSites, Float32Array)];
    this.last = [...unpack(last, Float32Array), ...unpack(lastSites, Float32Array)];
    this.links = unpack(links, Uint16Array);
    this.cutLinks = unpack(cutLinks, Uint16Array);
    this.edition++;
  }

  /** Emulated time. It stops where our knowledge does. */
  timeS(nowMs) {
    return Math.min(this.lastS, this.nowS + (this.speed * (nowMs - this.takenMs)) / 1000);
  }

  moveTo(timeS) {
    const { first, last } = this;
    const share = (timeS - this.firstS) / (this.lastS - this.firstS);
    for (let node = 0, at = 0; at < first.length; node++, at += 2) {
      this.places[node] = between([first[at], first[at + 1]], [last[at], last[at + 1]], share);
    }
  }
}
