// Finds candidates among a request's fates.

export const nameOf = (fate) => (fate.fate === "shadowed" ? `${fate.filter} (shadow)` : fate.filter ?? "served");

export function countByName(fates) {
  const counts = new Map();
  for (const fate of fates) counts.set(nameOf(fate), (counts.get(nameOf(fate)) ?? 0) + 1);
  return counts;
}

/** The fates that hold the text: first the post with that id, then the removals that name it, then the rest. */
export function matching(fates, text) {
  const wanted = text.trim().toLowerCase();
  if (!wanted) return fates;
  const isNamedIn = (reason) => reason.toLowerCase().split(/[\s,"]+/).includes(wanted);
  const rank = (fate) => (fate.tweet_id.toLowerCase() === wanted ? 0 : fate.filter && isNamedIn(fate.reason) ? 1 : 2);
  return fates
    .filter((fate) => [fate.tweet_id, nameOf(fate), fate.reason].some((part) => part.toLowerCase().includes(wanted)))
    .map((fate) => [rank(fate), fate])
    .sort(([one], [other]) => one - other)
    .map(([, fate]) => fate);
}
