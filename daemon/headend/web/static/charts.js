// A link's history: the timeline, and under it the glitches and errors on the same axis.

import { html, svg } from "./dom.js";
import { day, duration, formatTime, minute, percent } from "./words.js";

const HOUR = 3_600_000;
const BIN = HOUR / 4;

function axisOf(history) {
  const [since, until] = [Date.parse(history.since), Date.parse(history.until)];
  const place = (time) => Math.min(100, Math.max(0, (100 * (time - since)) / (until - since)));
  /** No mark is too thin to see, however short its time. */
  const span = (from, to, thinnest, gap = 0) => {
    const width = Math.max(thinnest, (place(to) - place(from)) * (1 - gap));
    return { x: `${Math.min(place(from), 100 - width)}%`, width: `${width}%` };
  };
  return { since, until, place, span };
}

const figure = (title, note, label, ...marks) =>
  html(
    "figure",
    {},
    html("figcaption", {}, html("span", {}, title), note),
    svg("svg", { class: "plot", role: "img", "aria-label": label }, ...marks),
  );

function timeline({ timeline: stretches, report }, axis) {
  const marks = ["unknown", "up", "down"].flatMap((state) =>
    // in this order, so that nothing covers a short outage
    stretches
      .filter((stretch) => stretch.state === state)
      .map((stretch) => {
        const [from, to] = [Date.parse(stretch.from), Date.parse(stretch.to)];
        const length = duration((to - from) / 1000);
        const text = `${stretch.merged ? "On and off" : state} from ${formatTime(from, axis.until)} for ${length}`;
        const height = state === "up" ? { y: "35%", height: "65%" } : { height: "100%" };
        return svg(
          "rect",
          { class: state, ...height, ...axis.span(from, to, state === "unknown" ? 0.1 : 0.4) },
          svg("title", {}, text),
        );
      }),
  );
  const totals = ["up", "down", "unknown"].map((state) => {
    const seconds = report[`${state}_seconds`];
    return [state, `${state} ${duration(seconds)}`];
  });
  const legend = html(
    "span",
    { class: "legend" },
    totals.map(([state, text]) => html("span", { class: state }, text)),
  );
  return figure("Link", legend, `Timeline: ${totals.map(([, text]) => text).join(", ")}`, marks);
}

function bars(title, key, trend, { bins, report }, axis) {
  const peak = Math.max(0, ...bins.map((bin) => bin[key]));
  const marks = bins
    .filter((bin) => bin[key])
    .map((bin) => {
      const [from, height] = [Date.parse(bin.from), Math.max(6, (100 * bin[key]) / peak)];
      const text = `${bin[key].toLocaleString()} in the 15 minutes from ${formatTime(from, axis.until)}`;
      const shape = { y: `${100 - height}%`, height: `${height}%`, ...axis.span(from, from + BIN, 0.3, 0.15) };
      return svg("rect", { class: "count", ...shape }, svg("title", {}, text));
    });
  const found = [`${report[key]?.toLocaleString()} in all`, `at most ${peak.toLocaleString()} in 15 min`, trend];
  const note = peak ? found.filter(Boolean).join(" · ") : report[key] === null ? "not counted" : "none";
  return figure(title, html("span", {}, note), `${title}: ${note}`, marks);
}

/** Ticks fall on round local times. */
function ticks({ since, until, place }) {
  const step = [BIN / 3, BIN, 4 * HOUR, 24 * HOUR].find((length) => (until - since) / length < 8);
  const offset = new Date(until).getTimezoneOffset() * 60_000;
  const labels = [];
  for (let time = Math.ceil((since - offset) / step) * step + offset; time < until; time += step) {
    const text = step > 4 * HOUR ? day(time + 2 * HOUR) : minute(time); // midnight may be an hour off, with summer time
    if (place(time) > 5 && place(time) < 87) labels.push(svg("text", { x: `${place(time)}%`, y: 14 }, text));
  }
  return svg(
    "svg",
    { class: "axis", "aria-hidden": "true" },
    labels,
    svg("text", { class: "now", x: "100%", y: 14 }, "now"),
  );
}

export function charts(history, countsErrors) {
  const [axis, { report }] = [axisOf(history), history];
  const figures = [
    ["Confirmed availability", report.confirmed_availability === null ? "-" : percent(report.confirmed_availability)],
    ["No answer", report.unreachable_seconds ? duration(report.unreachable_seconds) : "none"],
    ["Unwatched", report.unwatched_seconds ? duration(report.unwatched_seconds) : "none"],
    ...(report.out_of_service_seconds ? [["Out of service", duration(report.out_of_service_seconds)]] : []),
    ["Outages", report.outages.toLocaleString()],
    ["Longest outage", report.outages ? duration(report.longest_outage_seconds) : "none"],
  ];
  return [
    html(
      "dl",
      { class: "figures" },
      figures.map(([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value))),
    ),
    timeline(history, axis),
    bars("Glitches", "glitches", report.glitch_trend, history, axis),
    countsErrors && bars("Reed-Solomon errors", "rs_errors", report.error_trend, history, axis),
    ticks(axis),
  ];
}
