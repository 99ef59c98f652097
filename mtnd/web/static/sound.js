// An optional chime: at once for anything new, and again while it lasts.

const SETTING = "mtnd-sound";
const REPEAT_MS = 20_000;

let audio;
let known = new Set();
let lastChime = 0;

const wanted = () => localStorage.getItem(SETTING) === "on";

/** Browsers keep a page silent until it has been touched, and that must not look like "on". */
export function soundState() {
  if (!wanted()) return "off";
  audio ??= new AudioContext();
  return audio.state === "running" ? "on" : "blocked";
}

export async function toggleSound() {
  const on = soundState() !== "on";
  localStorage.setItem(SETTING, on ? "on" : "off");
  if (on) {
    audio ??= new AudioContext();
    await audio.resume();
    chime();
  }
}

/** `causes` name everything that wants attention now. */
export function soundFor(causes) {
  const fresh = causes.some((cause) => !known.has(cause));
  known = new Set(causes);
  const due = causes.length > 0 && performance.now() - lastChime > REPEAT_MS;
  if ((fresh || due) && soundState() === "on") chime();
}

function chime() {
  lastChime = performance.now();
  [880, 660, 880].forEach((frequency, place) => {
    const start = audio.currentTime + place * 0.18;
    const tone = new OscillatorNode(audio, { frequency, type: "triangle" });
    const volume = new GainNode(audio);
    volume.gain.setValueAtTime(0.4, start);
    volume.gain.exponentialRampToValueAtTime(0.01, start + 0.17);
    tone.connect(volume).connect(audio.destination);
    tone.start(start);
    tone.stop(start + 0.17);
  });
}
