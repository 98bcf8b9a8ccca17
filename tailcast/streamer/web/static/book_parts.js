// The pieces that both pages of books have.

import {h} from "./dom.js";
import {NONE, count, money, share} from "./format.js";
import {pill} from "./parts.js";

export function limitUse({limit, limit_use: used}) {
  if (used == null) return h("span.muted", {}, NONE);
  const tone = used > 1 ? "red" : used > 0.9 ? "yellow" : "grey";
  return h(`span.gauge.${tone}`, {title: `of ${money(limit)}`}, h("progress", {max: 1, value: Math.min(used, 1)}), share(used, 0));
}

const listed = (names, total) => names.join(", ") + (total > names.length ? ` and ${count(total - names.length)} more` : "");

// Each doubt as [a word, its tone, a sentence].
export function doubtsOf({details: {unpriced, stale, proxied, suspect}}) {
  const reasons = Object.entries(unpriced.instruments).map(([name, {reason}]) => `${name} (${reason})`);
  return [
    unpriced.count && [`${count(unpriced.count)} unpriced`, "red", `Left out of this book's risk: ${listed(reasons, unpriced.count)}.`],
    suspect && ["suspect", "yellow", `A jump that may be a split or a bad price inflates this book's risk: ${suspect.join(", ")}.`],
    stale.count && [`${count(stale.count)} stale`, "yellow", `${money(stale.exposure)} is valued at an old price: ${listed(stale.instruments, stale.count)}.`],
    proxied.count && [`${count(proxied.count)} proxied`, "grey", `${money(proxied.exposure)} has a history that is partly filled in: ${listed(proxied.instruments, proxied.count)}.`],
  ].filter(Boolean);
}

export const doubts = record => doubtsOf(record).flatMap(([word, tone, sentence]) => [pill(tone, word, sentence), " "]);
