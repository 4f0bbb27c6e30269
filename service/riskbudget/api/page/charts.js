// Line charts in SVG, drawn at their container's width.

import { element } from "./dom.js";

const MARGIN = { top: 22, right: 10, bottom: 22, left: 42 };
const redraws = new WeakMap();
const widths = new ResizeObserver((entries) => {
  requestAnimationFrame(() => entries.forEach(({ target }) => redraws.get(target)?.()));
});

function shape(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

/** Maps values to pixels, with ticks at round numbers. */
function axis(values, from, to, spacing, padding) {
  let [low, high] = values.reduce(([a, b], v) => [Math.min(a, v), Math.max(b, v)], [Infinity, -Infinity]);
  const pad = high - low > 1e-9 ? padding * (high - low) : Math.abs(high) / 10 || 0.01;
  [low, high] = [low - pad, high + pad];
  const rough = (high - low) / Math.max(2, Math.abs(to - from) / spacing);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((multiple) => multiple * power >= rough);
  const ticks = [];
  for (let count = Math.ceil(low / step); count * step <= high; count++) ticks.push(count * step);
  return { ticks, step, at: (value) => from + ((value - low) / (high - low)) * (to - from) };
}

/** Shows the values of the stop nearest the pointer. With the focus, the arrow keys go from stop to stop. */
function readOut(container, svg, stops) {
  const marks = shape("g", { class: "marks" });
  const tip = element("output", { className: "tip", hidden: true });
  let now = stops.length - 1;
  const show = (at) => {
    now = Math.max(0, Math.min(stops.length - 1, at));
    const { pixels, words } = stops[now];
    marks.replaceChildren(...pixels.map(([cx, cy]) => shape("circle", { cx, cy, r: 4 })));
    Object.assign(tip, { hidden: false, textContent: words() });
    tip.classList.toggle("left", pixels[0][0] > container.clientWidth / 2);
  };
  container.tabIndex = 0;
  container.onfocus = () => show(now);
  container.onblur = container.onpointerleave = () => {
    marks.replaceChildren();
    tip.hidden = true;
  };
  container.onpointermove = ({ clientX, clientY }) => {
    const { left, top } = svg.getBoundingClientRect();
    const away = stops.map(({ pixels: [[x, y], twin] }) => Math.hypot(x + left - clientX, twin ? 0 : y + top - clientY));
    show(away.indexOf(away.reduce((a, b) => Math.min(a, b))));
  };
  container.onkeydown = (event) => {
    const next = { ArrowLeft: now - 1, ArrowRight: now + 1, Home: 0, End: Infinity }[event.key];
    if (next === undefined) return;
    event.preventDefault();
    show(next);
  };
  svg.append(marks);
  container.append(tip);
}

/** Each series is {kind, points: [[x, y]], label?}, and one point is drawn as a dot. Each stop is {points, words()}. */
export function chart(container, options) {
  const { series, stops, height, title, xTitle, xFormat, yFormat, xSpacing = 70, xPadding = 0 } = options;
  const draw = () => {
    const width = container.clientWidth;
    const floor = height - (xFormat ? MARGIN.bottom : 0) - (xTitle ? 12 : 0);
    const all = series.flatMap(({ points }) => points);
    const x = axis(all.map((point) => point[0]), MARGIN.left, width - MARGIN.right, xSpacing, xPadding);
    const y = axis(all.map((point) => point[1]), floor, MARGIN.top, 30, 0.05);
    const text = (left, top, anchor, words) => shape("text", { x: left, y: top, "text-anchor": anchor }, words);
    const svg = shape("svg", { height, role: "img", "aria-label": title }, text(0, 10, "start", title));
    for (const tick of y.ticks) {
      svg.append(shape("line", { class: "grid", x1: MARGIN.left, x2: width, y1: y.at(tick), y2: y.at(tick) }));
      svg.append(text(MARGIN.left - 6, y.at(tick) + 4, "end", yFormat(tick, y.step)));
    }
    for (const tick of xFormat ? x.ticks : []) {
      const words = xFormat(tick, x.step);
      if (x.at(tick) + 3.3 * words.length < width + 8) svg.append(text(x.at(tick), floor + 16, "middle", words));
    }
    if (xTitle) svg.append(text((MARGIN.left + width) / 2, height - 2, "middle", xTitle));
    let legend = floor - 10;
    for (const { kind, points, label } of series) {
      const pixels = points.map(([a, b]) => [x.at(a).toFixed(1), y.at(b).toFixed(1)]);
      const dot = { cx: pixels[0][0], cy: pixels[0][1], r: 5 };
      const group = shape("g", { class: kind }, pixels.length > 1 ? shape("path", { d: `M${pixels.join("L")}` }) : shape("circle", dot));
      if (label) {
        group.append(text(width - 4, legend, "end", `${pixels.length > 1 ? "—" : "●"} ${label}`));
        legend -= 15;
      }
      svg.append(group);
    }
    container.replaceChildren(svg);
    readOut(container, svg, stops.map(({ points, words }) => ({ pixels: points.map(([a, b]) => [x.at(a), y.at(b)]), words })));
  };
  redraws.set(container, draw);
  widths.observe(container);
  draw();
}

export function clear(container) {
  redraws.delete(container);
  container.removeAttribute("tabindex");
  container.replaceChildren();
}
