// Plays the latest message's journey slowly: at true speed a link takes less than a frame.

export const SLOWER = 6;
export const CHUNK_COLOURS = [
  "#ffc857", "#ff7ac6", "#5fd4ff", "#b9f26b", "#b79cff", "#ff9660", "#f4f0c0", "#7f9dff",
];

const LINK_S = 0.012; // What follows a mix's hold is drawn as a link of about this long.
const LINGER_S = 0.25;

export class Replay {
  message = null;

  /** Learns more of the message that is playing, or moves on to a newer one once that is over. */
  take(latest) {
    if (!latest) return;
    if (latest.id === this.message?.id) {
      // The server forgets sightings as new ones come; we keep what we were told.
      const known = this.message.chunks;
      if (latest.chunks[0].stops[0].time_s !== known[0].stops[0].time_s) return;
      latest.chunks.forEach((chunk, at) => {
        if (chunk.stops.length >= (known[at]?.stops.length ?? 0)) known[at] = chunk;
      });
    } else if (!this.playing(performance.now())) {
      this.message = latest;
      this.beganMs = performance.now();
    }
  }

  playing(nowMs) {
    const timeS = this.message && this.#timeS(nowMs) - LINGER_S;
    return this.message?.chunks.some((chunk) => timeS < chunk.stops.at(-1).time_s) ?? false;
  }

  /** For each chunk under way: the stops that it has reached, and how far it is towards the next. */
  progress(nowMs) {
    if (!this.message) return [];
    const timeS = this.#timeS(nowMs);
    return this.message.chunks.flatMap(({ stops, fate, parked_at: parkedAt }, at) => {
      const reached = stops.filter((stop) => stop.time_s <= timeS);
      if (!reached.length) return [];
      const [last, next] = [reached.at(-1), stops[reached.length]];
      let share = 0;
      if (next) {
        const leftS = last.mix ? Math.max(last.time_s, next.time_s - LINK_S) : last.time_s;
        share = Math.max(0, (timeS - leftS) / (next.time_s - leftS));
      }
      return [{ reached, next, share, fate, parkedAt, colour: CHUNK_COLOURS[at] }];
    });
  }

  #timeS(nowMs) {
    return this.message.chunks[0].stops[0].time_s + (nowMs - this.beganMs) / 1000 / SLOWER;
  }
}
