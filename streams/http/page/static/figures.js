// The header's figures.

import { ago, isRecent } from "./clock.js";
import { element, find, update } from "./dom.js";
import { duration, number, percent } from "./format.js";
import { growth, perSecond } from "./growth.js";
import { Panel } from "./panel.js";

const panel = new Panel("#figures");

const figure = (id, value, label, title) =>
  element("div", { "data-key": id, title }, element("dt", {}, label), element("dd", { id }, value ?? "–"));

function latency({ p50_ms, p99_ms, last_feed_ms }) {
  const age = last_feed_ms === null || isRecent(last_feed_ms) ? "" : `, ${ago(last_feed_ms)}`;
  const value = p50_ms === null ? null : `${number(p50_ms)} / ${number(p99_ms)}`;
  return figure("latency", value, `ms, median / p99${age}`, "From sending to the feed, over this worker's last 500 feeds");
}

function postCache(cache) {
  const lately = (name) => growth((answer) => answer.post_cache?.[name]);
  const isInUse = lately("hits") + lately("misses") > 0;
  const [hits, misses] = isInUse ? [lately("hits"), lately("misses")] : [cache.hits, cache.misses];
  return [
    figure("cache-hits", hits + misses ? percent(hits / (hits + misses)) : null, isInUse ? "cache hits" : "cache hits since start"),
    figure("cache-size", number(cache.bytes / 1e6), `of ${number(cache.limit_bytes / 1e6)} MB cached`, "This worker's cache of posts"),
  ];
}

export function showFigures(source) {
  panel.show(source, (data) => {
    if (!data) return;
    const rate = source.isOld ? null : perSecond((answer) => answer.feeds);
    update(find("#figures dl"),
      figure("rate", rate === null ? null : number(rate), "feeds a second"),
      latency(data),
      figure("feeds", number(data.feeds), `feeds in ${duration(data.now_ms - data.started_ms)}`, "Since this worker started"),
      figure("empty_feeds", number(data.empty_feeds), "empty"),
      figure("degraded_feeds", number(data.degraded_feeds), "degraded"),
      data.post_cache && postCache(data.post_cache));
  });
}
