// The form that asks what some trades would do to a book's risk. It stores nothing.

import {Refusal, post} from "./api.js";
import {limitUse} from "./book_parts.js";
import {h} from "./dom.js";
import {money, time} from "./format.js";
import {card, note, table} from "./parts.js";

const state = {legs: 1, answer: null, refusal: null};

export function whatIf(pipeline, record, track, words, refresh) {
  const ask = async event => {
    event.preventDefault();
    const form = new FormData(event.target), amounts = form.getAll("change");
    const changes = form.getAll("instrument").map((instrument, i) => ({instrument, change: Number(amounts[i])})).filter(({instrument}) => instrument.trim());
    try {
      Object.assign(state, {answer: await post("api/what-if", {pipeline: pipeline.name}, {book: record.series, changes}), refusal: null});
    } catch (error) {
      Object.assign(state, {answer: null, refusal: error instanceof Refusal ? error.message : "The daemon does not answer."});
    }
    refresh();
  };
  const leg = (_, i) => h("div.leg", {},
    h("input", {name: "instrument", list: "held", placeholder: "Instrument", "aria-label": `Instrument ${i + 1}`, required: !i, autocomplete: "off"}),
    h("input", {name: "change", type: "number", step: "any", placeholder: "Quantity to buy; minus to sell", "aria-label": `Quantity ${i + 1}`, required: !i}));
  return card([h("h2", {}, "What if"), note("The risk of this book and its parents after some trades. Nothing is stored.")], null,
    h("form.what-if", {onsubmit: ask},
      h("div", {}, Array.from({length: state.legs}, leg)),
      h("div.leg", {}, h("button.primary", {type: "submit"}, "Revalue"), h("button", {type: "button", onclick: () => (state.legs++, refresh())}, "Add a leg")),
      h("datalist", {id: "held"}, Object.keys(record.details.components).sort().map(value => h("option", {value})))),
    state.refusal && h("p.empty.worse", {role: "alert"}, state.refusal),
    state.answer && outcome(state.answer, track, words));
}

function outcome({books, prices_as_of}, {level, horizon}, words) {
  const risk = record => words.oriented(-record.quantiles[level]);
  const moved = ({before, after}) => {
    const by = risk(after) - risk(before);
    return by ? h(`span.${by > 0 ? "worse" : "better"}`, {}, `${by > 0 ? "▲" : "▼"} ${money(Math.abs(by))}`) : h("span.muted", {}, "no change");
  };
  return h("div.answer", {}, table([
    {head: `At the prices of ${time(prices_as_of)}`, kind: "name", cell: ({book}) => book},
    {head: `${words.risk} before`, kind: "number", cell: ({before}) => money(risk(before))},
    {head: "After", kind: "number", cell: ({after}) => h("strong", {}, money(risk(after)))},
    {head: "Change", kind: "number", cell: moved},
    {head: "Shortfall after", kind: "number wide", cell: ({after}) => money(after.es[level])},
    {head: "Limit used after", kind: "medium", cell: ({after}) => limitUse(after.details)},
  ], books.filter(({before}) => String(before.horizon) === horizon)));
}
