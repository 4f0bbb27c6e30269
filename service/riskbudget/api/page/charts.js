// Line charts in SVG, drawn at their container's width.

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

/** Each series is {kind, points: [[x, y]], label?}. One point is drawn as a dot. */
export function chart(container, options) {
  const { series, height, title, xTitle, xFormat, yFormat, xSpacing = 70, xPadding = 0 } = options;
  const draw = () => {
    const width = container.clientWidth;
    const floor = height - (xFormat ? MARGIN.bottom : 0) - (xTitle ? 14 : 0);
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
    if (xTitle) svg.append(text(width, height, "end", xTitle));
    let legend = floor - 10;
    for (const { kind, points, label } of series) {
      const pixels = points.map(([a, b]) => [x.at(a).toFixed(1), y.at(b).toFixed(1)]);
      const dot = { cx: pixels[0][0], cy: pixels[0][1], r: 5 };
      const group = shape("g", { class: kind }, pixels.length > 1 ? shape("path", { d: `M${pixels.join("L")}` }) : shape("circle", dot));
      if (label) group.append(text(width - 4, (legend -= 15) + 15, "end", `${pixels.length > 1 ? "—" : "●"} ${label}`));
      svg.append(group);
    }
    container.replaceChildren(svg);
  };
  redraws.set(container, draw);
  widths.observe(container);
  draw();
}

export function clear(container) {
  redraws.delete(container);
  container.replaceChildren();
}
