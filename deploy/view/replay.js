// Plays the latest message's journey slowly: at true speed a link takes less than a frame.

export const SLOWER = 6;
export const CHUNK_COLOURS = [
  "#ffc857", "#ff7ac6", "#5fd4ff", "#b9f26b", "#b79cff", "#ff9660", "#f4f0c0", "#7f9dff",
];

const LINK_S = 0.012; // What follows a mix's hold is drawn as a link of about this long.
const LINGER_S = 0.25;

export class Replay {
  message = null;

  /** Moves on to a newer message at once, or learns more of this one. */
  take(latest) {
    if (!latest) return;
    if (latest.id !== this.message?.id) {
      this.beganMs = performance.now();
    } else if (!latest.chunks.length && this.#isOver()) {
      latest.chunks = this.message.chunks; // The server has forgotten them, but they still hold.
    }
    this.message = latest;
  }

  #isOver() {
    const fates = this.message.chunks.map((chunk) => chunk.fate);
    return fates.includes("arrived") && !fates.includes("travelling");
  }

  playing(nowMs) {
    const underWay = ({ stops }) => this.#timeS(nowMs) - LINGER_S < stops.at(-1).time_s;
    return this.message?.chunks.some(underWay) ?? false;
  }

  /** For each chunk: its stops, those that it has reached, and how far it is towards the next. */
  progress(nowMs) {
    if (!this.message) return [];
    return this.message.chunks.map(({ stops, fate, parked_at: parkedAt }, at) => {
      const timeS = this.#timeS(nowMs);
      const reached = stops.filter((stop) => stop.time_s <= timeS);
      const [last, next] = [reached.at(-1), stops[reached.length]];
      let share = 0;
      if (last && next) {
        const leftS = last.mix ? Math.max(last.time_s, next.time_s - LINK_S) : last.time_s;
        share = Math.max(0, (timeS - leftS) / (next.time_s - leftS));
      }
      return { stops, reached, next, share, fate, parkedAt, colour: CHUNK_COLOURS[at] };
    });
  }

  #timeS(nowMs) {
    return this.message.chunks[0].stops[0].time_s + (nowMs - this.beganMs) / 1000 / SLOWER;
  }
}
