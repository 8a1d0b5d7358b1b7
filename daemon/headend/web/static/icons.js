// Puts the pictures that `icon()` refers to on the page.

import { svg } from "./dom.js";

const circle = (r) => svg("circle", { cx: 10, cy: 10, r });
const path = (d, fill) => svg("path", { d, fill });

const ICONS = {
  up: [circle(8), path("m6.5 10.3 2.4 2.4 4.6-5")],
  down: [path("M6.7 2h6.6L18 6.7v6.6L13.3 18H6.7L2 13.3V6.7zM7.2 7.2l5.6 5.6m0-5.6-5.6 5.6")],
  chip: [path("M5 5h10v10H5zM8 2v3m4-3v3M8 15v3m4-3v3M2 8h3m-3 4h3m10-4h3m-3 4h3M8.5 11.5l3-3")],
  alarm: [path("M10 2.5 18.5 17h-17zM10 8v4m0 2.5v.1")],
  risk: [path("M1.5 11H5l2.5-7.5 4.5 13L14.5 11h4")],
  unknown: [path("m10 1 9 9-9 9-9-9zM8 8.2c0-2.4 4-2.4 4 0 0 1.3-2 1.3-2 3m0 2.4v.1")],
  idle: [path("M3 5h10M7 10h10M5 15h10")],
  maintenance: [
    path("M17.6 5.2a4.6 4.6 0 0 1-6.2 5.8l-6 6a1.7 1.7 0 0 1-2.4-2.4l6-6a4.6 4.6 0 0 1 5.8-6.2L12 5.2l.5 2.3 2.3.5z"),
  ],
  off: [path("M10 2v8M5.8 4.9a7 7 0 1 0 8.4 0")],
  theme: [circle(7), path("M10 3a7 7 0 0 1 0 14z", "currentColor")],
  close: [path("m5 5 10 10m0-10L5 15")],
  silent: [
    path(
      "M2 7.5a11.5 11.5 0 0 1 2.5-1.8M8 4.4a11.5 11.5 0 0 1 10 3.1M5.2 11.2a7 7 0 0 1 3.3-1.8m5.3 1 1 .8M10 15.5v.1M3 2.5l14 15",
    ),
  ],
};

const symbols = Object.entries(ICONS).map(([name, parts]) =>
  svg("symbol", { id: `icon-${name}`, viewBox: "0 0 20 20" }, parts),
);
document.body.prepend(svg("svg", { class: "unseen", "aria-hidden": "true" }, symbols));
