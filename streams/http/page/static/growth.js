// Tells how the worker's totals have grown over its last few answers.

const SPAN_MS = 10_000;

let answers = [];

export function remember(answer) {
  // The totals of a worker that was restarted begin again.
  const counts = (earlier) => earlier.started_ms === answer.started_ms && answer.now_ms - earlier.now_ms <= SPAN_MS;
  answers = [...answers.filter(counts), answer];
}

/** How much the total that `read` takes from an answer has grown, or null until two answers hold it. */
export function growth(read) {
  const totals = answers.map(read).filter((total) => total !== undefined);
  return totals.length < 2 ? null : totals.at(-1) - totals[0];
}

export function perSecond(read) {
  const ms = growth((answer) => (read(answer) === undefined ? undefined : answer.now_ms));
  return ms ? (1000 * growth(read)) / ms : null;
}
