// Keeps asking the worker for one path, and knows how old the last answer is.

const REFRESH_MS = 2000;
const LATE_MS = 5000;
const GIVE_UP_MS = 10_000;

export const NO_ANSWER = "The worker is not answering";

async function get(path, signal) {
  try {
    const response = await fetch(path, { signal });
    const [text, status] = [await response.text(), response.status];
    if (response.ok) return { status, data: JSON.parse(text) };
    // Any other kind of body is a proxy's error page.
    const isOurs = text.trim() && response.headers.get("Content-Type")?.startsWith("text/plain");
    return { status, error: isOurs ? text.trim() : `${NO_ANSWER} (status ${status})` };
  } catch {
    return { status: null, error: NO_ANSWER };
  }
}

export class Source {
  data = null;
  answeredAt = null;
  error = null;
  /** Whether the error is that the path was wrong, which asking again cannot cure. */
  isRefused = false;
  #path = null;
  #call;
  #timer;
  #onAnswer;
  #isFinal;

  constructor(onAnswer, isFinal = () => false) {
    this.#onAnswer = onAnswer;
    this.#isFinal = isFinal;
  }

  /** Whether `data` may no longer be true. */
  get isOld() {
    if (!this.data) return false;
    return Boolean(this.error) || (!this.#isFinal(this.data) && Date.now() - this.answeredAt > LATE_MS);
  }

  /** Turns to another path, or with null to none. An answer for the earlier one is never used. */
  follow(path) {
    if (path === this.#path) return;
    this.#path = path;
    Object.assign(this, { data: null, answeredAt: null, error: null, isRefused: false });
    this.ask();
  }

  async ask() {
    clearTimeout(this.#timer);
    this.#call?.abort();
    if (!this.#path) return;
    const call = (this.#call = new AbortController());
    this.#timer = setTimeout(() => this.#giveUp(), GIVE_UP_MS);
    const { status, data, error = null } = await get(this.#path, call.signal);
    if (call.signal.aborted) return;

    clearTimeout(this.#timer);
    Object.assign(this, { error, isRefused: status === 400 });
    if (data) Object.assign(this, { data, answeredAt: Date.now() });
    if (status === 404) this.data = null; // it has expired, or its viewer was erased
    if (!this.isRefused && !(data && this.#isFinal(data))) this.#timer = setTimeout(() => this.ask(), REFRESH_MS);
    this.#onAnswer(data);
  }

  #giveUp() {
    this.error = NO_ANSWER;
    this.ask();
    this.#onAnswer();
  }
}
