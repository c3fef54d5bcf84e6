// The first page: demand, consumption, prices, and what needs attention.

import { mayWrite, offers, serves, session } from "./api.js";
import { chart } from "./chart.js";
import { deviceName, stateBadge } from "./devices.js";
import { START_FIELD, act, openForm } from "./dialog.js";
import * as format from "./format.js";
import { DAY, HOUR, UNKNOWN, money, number, unit, words } from "./format.js";
import { use } from "./live.js";
import { eventSummary } from "./load.js";
import { messageSummary } from "./messages.js";
import {
  badge,
  button,
  card,
  choice,
  csvButton,
  empty,
  iconButton,
  loaded,
  tile,
} from "./parts.js";
import { creditTile } from "./prepayment.js";
import { h } from "./view.js";

const RANGES = {
  day: { label: "24 h", by: "interval", days: 1 },
  week: { label: "7 d", by: "day", days: 7 },
  month: { label: "30 d", by: "day", days: 30 },
};
const LISTED_DEVICES = 6;
const chosen = { meter: null, range: "day" };

export const overview = {
  id: "overview",
  title: "Overview",
  sign: "overview",
  actions: () => serves("price") && button("Set a price", setPrice, { sign: "price" }),
  draw() {
    const meters = offers("meter") ? use("meter.list") : { value: [] };
    const sources = sourcesOf(meters.value ?? []);
    const source = sources.find(({ id }) => id === chosen.meter) ?? sources[0];
    const { meter, commodity } = source ?? {};
    const isPriced = session.about.priced.includes(commodity);
    const price = isPriced ? use("price.current", { commodity }).value : null;
    const options = sources.map(({ id, label }) => [id, label]);
    chosen.meter = meters.value && source?.id;
    return [
      choice("Meter", chosen, "meter", options),
      h(
        "div.tiles",
        offers("meter") && [demandTile(meter, price), todayTile(meter)],
        offers("price") && priceTile(price),
        offers("prepay") && creditTile(commodity),
      ),
      h(
        "div.columns.wide",
        offers("meter") && consumptionCard(meters, meter),
        offers("price") && priceCard(isPriced && commodity),
      ),
      h(
        "div.columns",
        devicesCard(),
        offers("event") && loadCard(),
        offers("message") && messageCard(),
      ),
    ];
  },
};

/** Each meter, and each commodity that has prices but no meter. Those that are billed come first. */
function sourcesOf(meters) {
  const { priced } = session.about;
  const labelOf = (meter) => {
    const isAlone = meters.filter((each) => each.commodity === meter.commodity).length === 1;
    const kind = words(meter.commodity ?? "meter");
    return isAlone || meter.served ? kind : `${meter.name ?? meter.eui64} (${meter.endpoint})`;
  };
  const rank = ({ commodity, meter }) =>
    (priced.includes(commodity) ? priced.indexOf(commodity) : 9) + (meter?.served ? 0 : 0.5);
  return [
    ...meters.map((meter) => ({ ...meter, label: labelOf(meter), meter })),
    ...priced
      .filter((commodity) => !meters.some((meter) => meter.commodity === commodity))
      .map((commodity) => ({ id: commodity, label: words(commodity), commodity })),
  ].sort((first, second) => rank(first) - rank(second));
}

function demandTile(meter, price) {
  const demand = meter?.demand ?? null;
  if (demand === null) {
    const why = meter?.available ? "The meter does not tell it" : "The meter cannot be read";
    return tile("Demand", "bolt", UNKNOWN, null, meter ? why : "No meter has been read");
  }
  const isCosted = price?.price && price.unit === meter.unit && demand > 0;
  const cost = isCosted && `${money(demand * price.price, price.currency)} an hour`;
  const note = [demand < 0 && "Exporting", cost, format.ago(meter.read_at)].filter(Boolean);
  const hurry = () =>
    act("meter.fast_poll", { meter: meter.id }, "The meter is read more often for a while.");
  const tool =
    mayWrite() && meter.source === "device" && iconButton("Read every few seconds", "fast", hurry);
  return tile(
    "Demand",
    "bolt",
    number(demand, 2, 2),
    unit(meter.demand_unit),
    note.join(" · "),
    tool,
  );
}

function todayTile(meter) {
  const query = { meter: meter?.id, by: "day", start: "-1d" };
  const last = meter && use("meter.history", query).value?.at(-1);
  const isToday = last && format.date(last.end) === format.date(format.now());
  if (!isToday) return tile("Used today", "usage", UNKNOWN, null, "No readings today");
  const exported = last.received > 0 ? ` · ${number(last.received, 2)} exported` : "";
  const note = `Since ${format.when(last.start)}${exported}`;
  return tile("Used today", "usage", number(last.delivered, 2, 2), unit(last.unit), note);
}

function priceTile(price) {
  if (!price?.price) return tile("Price now", "price", UNKNOWN, null, "No price is in force");
  const until = price.end ? `Until ${format.when(price.end)}` : "Until it is changed";
  const note = [price.label, until].filter(Boolean).join(" · ");
  const figure = money(price.price, price.currency, 4);
  return tile("Price now", "price", figure, `/${unit(price.unit)}`, note);
}

function consumptionCard(meters, meter) {
  if (!meter) {
    const hint = "Add a meter, or give it readings with `sedaemon meter feed`.";
    return card(
      "Consumption",
      {},
      loaded(meters, () => empty("No meter has been read", hint)),
    );
  }
  const { by, days } = RANGES[chosen.range];
  const query = { meter: meter.id, by, start: `-${by === "day" ? days - 1 : days}d` };
  const history = use("meter.history", query);
  const total = history.value?.reduce((sum, row) => sum + Number(row.delivered), 0);
  const units = unit(meter.unit);
  const held = meter.held.find(({ direction }) => direction === "delivered");
  const register = held
    ? `the reading ${number(held.amount)} is held, and not counted`
    : `the meter reads ${number(meter.delivered)}`;
  const note = history.value?.length ? `${number(total, 1)} ${units} · ${register}` : units;
  const ranges = Object.entries(RANGES).map(([name, range]) => [name, range.label]);
  const tools = [choice("Period", chosen, "range", ranges), csvButton("meter.history", query)];
  const draw = (rows) =>
    rows.length
      ? chart(`Consumption in ${units}`, consumptionModel(rows, by, days))
      : empty("No consumption in this period", "It takes two readings to know any.");
  return card("Consumption", { note, tools, look: "plot" }, loaded(history, draw));
}

function consumptionModel(rows, by, days) {
  const lengthOf = (row) => Date.parse(row.end) - Date.parse(row.start);
  const lengths = rows.map(lengthOf).sort((first, second) => first - second);
  const usual = by === "day" ? DAY : Math.min(HOUR, lengths[lengths.length >> 1]) || HOUR;
  const points = rows.map((row, index) => {
    let [start, end] = [Date.parse(row.start), Date.parse(row.end)];
    // Periods without readings come joined, and are drawn at their mean.
    const periods = Math.max(1, Math.round(lengthOf(row) / usual));
    const isPart = lengthOf(row) < 0.95 * usual;
    if (isPart && index === rows.length - 1 && index > 0) end = start + usual;
    else if (isPart && index === 0) start = end - usual;
    const exported = row.received > 0 ? `, ${number(row.received)} exported` : "";
    const isWholeDay = by === "day" && periods === 1 && !isPart;
    return {
      start,
      end,
      value: row.delivered / periods,
      below: row.received / periods,
      isRough: periods > 1 || isPart,
      title: isWholeDay ? format.date(row.start) : format.period(row.start, row.end),
      text: `${number(row.delivered)} ${unit(row.unit)}${exported}`,
    };
  });
  const to = Math.max(format.now(), points.at(-1).end);
  return { kind: "bars", points, from: to - days * DAY, to, tick: (level) => number(level) };
}

function priceCard(commodity) {
  const hint = serves("price")
    ? "Set one here, or load a tariff with `sedaemon price import`."
    : "The ESI has sent none.";
  if (!commodity) return card("Prices", {}, empty("No prices", hint));
  const query = { commodity, start: "-12h", end: "+24h" };
  const prices = use("price.list", query, 300);
  const now = format.now();
  const ahead = prices.value?.filter((row) => Date.parse(row.start) > now) ?? [];
  const lowest = ahead.reduce((best, row) => (+row.price < +best.price ? row : best), ahead[0]);
  const note = lowest
    ? `Lowest ahead: ${perUnit(lowest)} at ${format.when(lowest.start)}`
    : "No later price is known";
  const draw = (rows) =>
    rows.length ? chart("Prices", priceModel(rows, now)) : empty("No prices", hint);
  const tools = csvButton("price.list", query);
  return card("Prices", { note, tools, look: "plot" }, loaded(prices, draw));
}

const perUnit = (row) => `${money(row.price, row.currency, 4)}/${unit(row.unit)}`;

function priceModel(rows, now) {
  const points = rows.map((row) => ({
    start: Date.parse(row.start),
    end: row.end ? Date.parse(row.end) : now + DAY,
    value: Number(row.price),
    title: format.period(row.start, row.end),
    text: perUnit(row) + (row.label ? ` · ${row.label}` : ""),
  }));
  const from = Math.min(now - HOUR, Math.max(now - 12 * HOUR, points[0].start));
  const to = Math.max(now + 6 * HOUR, Math.min(now + DAY, points.at(-1).end));
  return {
    kind: "steps",
    points,
    from,
    to,
    now,
    tick: (level) => money(level, rows[0].currency, 4),
  };
}

const more = (page, label) => h("a", { href: `#${page}` }, label);

function devicesCard() {
  const devices = use("device.list");
  const needsCare = (device) => Number(device.state !== "authorized" || device.problem !== null);
  const line = (device) => h("li", { key: device.eui64 }, deviceName(device), stateBadge(device));
  const draw = (all) => {
    if (!all.length) return empty("No devices yet");
    const first = all.toSorted((one, other) => needsCare(other) - needsCare(one));
    const rest = all.length - LISTED_DEVICES;
    return h(
      "ul.lines",
      first.slice(0, LISTED_DEVICES).map(line),
      rest > 0 && h("li", badge(`${rest} more`)),
    );
  };
  return card("Devices", { tools: more("devices", "All devices") }, loaded(devices, draw));
}

function loadCard() {
  const draw = (events) => {
    const event =
      events.find((each) => each.state === "running") ??
      events.findLast((each) => each.state === "scheduled");
    return event ? eventSummary(event) : empty("No event is under way", "Loads run as normal.");
  };
  const tools = more("load", "All events");
  return card("Load control", { tools }, loaded(use("event.list", {}, 10), draw));
}

function messageCard() {
  const draw = (all) => {
    const message = all.find((each) => ["shown", "scheduled"].includes(each.state));
    return message ? messageSummary(message) : empty("No message is shown");
  };
  const tools = more("messages", "All messages");
  return card("Message", { tools }, loaded(use("message.list", {}, 10), draw));
}

function setPrice() {
  const { priced, currency } = session.about;
  const commodities = priced.map((commodity) => [commodity, words(commodity)]);
  openForm({
    title: "Set a price",
    text: "It replaces the prices that it overlaps, and goes to every device.",
    fields: [
      {
        name: "price",
        label: `Price in ${currency}`,
        hint: "For one unit, such as 0.245",
        inputmode: "decimal",
        required: true,
        half: true,
      },
      {
        name: "commodity",
        label: "Commodity",
        options: commodities,
        value: chosen.meter,
        half: true,
      },
      START_FIELD,
      {
        name: "duration",
        label: "Duration",
        placeholder: "until changed",
        hint: "Such as 2h",
        half: true,
      },
    ],
    operation: "price.set",
    asksFirst: true,
    verb: "Publish",
    done: (price) => [`The price is set to ${perUnit(price)}.`, ...price.notes].join(" "),
  });
}
