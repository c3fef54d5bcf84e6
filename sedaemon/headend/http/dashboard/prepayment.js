// Prepayment accounts: credit, top-ups and the ledger.

import { mayWrite, offers, serves } from "./api.js";
import { act, openForm } from "./dialog.js";
import { UNKNOWN, ago, credit, money, number, period, unit, when, words } from "./format.js";
import { use } from "./live.js";
import * as parts from "./parts.js";
import { badge, banner, button, card, empty, loaded, named, sentence } from "./parts.js";
import { h } from "./view.js";

const TONES = { credit_ok: "good", low_credit: "warn", credit_exhausted: "bad" };
const DOUBTS = {
  clock: "The clock is in doubt. Put it right, or run `sedaemon prepay confirm-clock`.",
  prices: "Some consumption has no price. Supply the prices, or run `sedaemon prepay settle`.",
  implausible_price: "A price is implausible. See `sedaemon price doubts`.",
  readings: "The meter has no recent reading.",
  calendar: "The friendly credit calendar has not all arrived.",
};
const LEDGER_ENTRIES = 30;
const chosen = { kind: "" };

// A joined device asks over the air, so seldom.
const accounts = () => use("prepay.status", {}, serves("prepay") ? 30 : 120);

export const prepayment = {
  id: "prepayment",
  title: "Prepayment",
  short: "Credit",
  sign: "wallet",
  isOffered: () => offers("prepay"),
  draw: () =>
    loaded(accounts(), (all) =>
      all.length
        ? all.map((account) => [accountCard(account), serves("prepay") && ledgerCard(account)])
        : h("div.card", empty("No account", "No meter or ESI on this network keeps one.")),
    ),
};

export function creditTile(commodity) {
  const all = accounts().value ?? [];
  const account = all.find((each) => !commodity || [commodity, null].includes(each.commodity));
  if (!account) return null;
  const alarm = account.status?.findLast((name) => name in TONES);
  const note = [words(account.commodity), words(alarm)].filter(Boolean).join(" · ");
  return parts.tile("Credit", "wallet", credit(account.credit, account.unit), null, note);
}

function accountCard(account) {
  const amount = (value) => value && credit(value, account.unit);
  const states = (account.status ?? []).map((name) => badge(words(name), TONES[name]));
  return card(
    `${words(account.commodity ?? "prepayment")} account`,
    { tools: mayWrite() && accountActions(account) },
    h("div.headline", h("p.figure", credit(account.credit, account.unit)), states),
    account.doubts.map((doubt) =>
      banner("warn", sentence(`No supply is cut at present. ${DOUBTS[doubt] ?? words(doubt)}`)),
    ),
    parts.facts([
      ["Emergency credit", amount(account.emergency_credit)],
      ["Debt", amount(account.debt)],
      ["Mode", account.mode && words(account.mode)],
      ["Supply", account.supply && words(account.supply)],
      ["Cut without credit", account.disconnects !== null && (account.disconnects ? "Yes" : "No")],
      ["Friendly credit until", account.friendly_until && when(account.friendly_until)],
      ["Updated", account.updated_at && ago(account.updated_at)],
    ]),
  );
}

function accountActions(account) {
  const fixed = { commodity: account.commodity };
  const nowHas = (result) => `The credit is now ${credit(result.credit, result.unit)}.`;
  const topUp = () =>
    openForm({
      title: "Top up",
      text: serves("prepay") && sentence("Codes are made with `sedaemon prepay issue`."),
      fields: [
        { name: "code", label: "Code", required: true, inputmode: "numeric", class: "mono" },
      ],
      fixed,
      operation: "prepay.top_up",
      verb: "Top up",
      done: (result) => (result.queued ? "The meter gets the code when it wakes." : nowHas(result)),
    });
  const adjust = () =>
    openForm({
      title: "Adjust the credit",
      fields: [
        {
          name: "amount",
          label: `Amount in ${account.unit}`,
          hint: "Negative to take credit",
          required: true,
        },
        { name: "note", label: "Note", placeholder: "optional", maxlength: 200 },
      ],
      fixed,
      operation: "prepay.adjust",
      verb: "Adjust",
      done: nowHas,
    });
  const select = () => act("prepay.emergency", fixed, "Emergency credit is selected.");
  return [
    account.status?.includes("emergency_credit_available") &&
      button("Use emergency credit", select),
    serves("prepay") && button("Adjust", adjust),
    button("Top up", topUp, { sign: "add", look: "primary" }),
  ];
}

const LEDGER = [
  {
    title: "Entry",
    look: "lead",
    cell: (entry) => [h("strong", words(entry.kind)), h("small.muted", details(entry))],
  },
  { title: "Time", cell: (entry) => when(entry.at) },
  {
    title: "Amount",
    look: "amount",
    cell: ({ amount, unit: currency }) =>
      h("span", { class: amount > 0 && "gain" }, amount > 0 && "+", money(amount, currency, 4)),
  },
  { title: "Balance", look: "amount", cell: (entry) => credit(entry.balance, entry.unit) },
];

function details(entry) {
  if (entry.quantity === null) return named(entry.note ?? (entry.by ? `By ${entry.by}` : UNKNOWN));
  const price = entry.price === null ? "" : ` at ${money(entry.price, entry.unit, 4)}`;
  const span = entry.start ? `, ${period(entry.start, entry.end)}` : "";
  return `${number(entry.quantity)} ${unit(entry.quantity_unit)}${price}${span}`;
}

function ledgerCard({ commodity }) {
  const query = { commodity, ...(chosen.kind && { kind: chosen.kind }) };
  const kinds = [
    ["", "All"],
    ["top_up", "Top-ups"],
    ["adjustment", "Adjustments"],
  ];
  const tools = [
    parts.choice("Kind of entry", chosen, "kind", kinds),
    parts.csvButton("prepay.ledger", { ...query, limit: 20_000 }),
  ];
  const draw = (entries) =>
    entries.length
      ? parts.table(LEDGER, entries.toReversed(), ({ id }) => id)
      : empty("No entries");
  const entries = use("prepay.ledger", { ...query, limit: LEDGER_ENTRIES });
  return card(
    "Ledger",
    { tools, note: `The newest ${LEDGER_ENTRIES} entries` },
    loaded(entries, draw),
  );
}
