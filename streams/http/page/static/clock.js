// Tells the age of the worker's times by the worker's clock, since the browser's may be wrong.

import { duration } from "./format.js";

const RECENT_MS = 60_000;

let aheadMs = 0;

export function setWorkerTime(nowMs) {
  aheadMs = nowMs - Date.now();
}

export const ageOf = (timeMs) => Date.now() + aheadMs - timeMs;
export const isRecent = (timeMs) => timeMs !== null && ageOf(timeMs) < RECENT_MS;
export const ago = (timeMs) => `${duration(ageOf(timeMs))} ago`;
