// A browser makes no sound until it is asked to by a click, so the choice cannot be kept across a reload.
import { useEvery } from "./shared/hooks.js";

const REPEAT_MS = 30_000;
const BEEPS = { high: [880, 880, 880, 1175, 1175], medium: [660, 660, 660], low: [520] };

let speaker = null;

export const isSoundOn = () => Boolean(speaker);

export function toggleSound() {
  speaker?.close();
  speaker = speaker ? null : new AudioContext();
  beep("low");
}

/** Repeats the beep of a `priority` for as long as there is one. */
export const useRepeatedBeep = (priority) => useEvery(priority && REPEAT_MS, () => beep(priority), [priority]);

export function beep(priority) {
  if (!speaker) return;
  BEEPS[priority].forEach((frequency, index) => {
    const tone = new OscillatorNode(speaker, { frequency }),
      start = speaker.currentTime + index * 0.22;
    tone.connect(new GainNode(speaker, { gain: 0.3 })).connect(speaker.destination);
    tone.start(start);
    tone.stop(start + 0.14);
  });
}
